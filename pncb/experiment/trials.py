"""Single bursts through an impaired channel and the relay's receiver: for studies, benchmarks and
tests. The truth stays here, and serves only to score what the receiver returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from c_kernels.native import Bytes, Samples
from common.catalog import DEFAULT_STAGES
from common.mac.blocks import TAG_BYTES, Ends, Masks, masks_of
from common.phy.transmitter import BurstTransmitter, Outgoing
from common.phy.waveform import COLLISION, Shape
from pncb.air.collide import Arrival, collide, draw_taps
from relayd.cascade import Cascade, Decoded

#: Where in a trial's samples the burst is due, unless the numerology needs a wider margin.
DUE = 64
SAMPLE_RATE = 5e6


class Impairments(NamedTuple):
    """Bounds on each sender's offsets, which are drawn uniformly. Only the delay is one-sided."""

    #: A fortieth of the tones' spacing, which is more than is left once a node follows the beacon.
    offset_hz: float = 500.0
    delay_samples: float = 8.0
    clock_ppm: float = 2.5
    delay_spread_ns: float = 0.0


class Trial(NamedTuple):
    samples: Samples
    masks: Masks
    blocks: dict[int, Bytes]  # What a block that holds these ends' data must be.


class Trials:
    def __init__(self, shape: Shape, impairments: Impairments = Impairments()) -> None:  # noqa: B008
        self.shape, self._impairments = shape, impairments
        self._bursts = {
            end: BurstTransmitter(signature, shape.data_symbols).prepare(COLLISION, shape)
            for end, signature in zip((Ends.BASESTATION, Ends.UE), COLLISION, strict=True)
        }
        self.due = max(DUE, shape.numerology.margin)
        self._length = shape.burst_samples(2) + 2 * self.due
        self.cascade = Cascade(shape.data_symbols)

    def send(
        self, rng: np.random.Generator, ue_db: float | None, basestation_db: float | None
    ) -> Trial:
        """Random blocks from both ends at these SNRs; an end with None is silent."""
        masks = masks_of(0, int(rng.integers(1 << 32)))
        arrivals = []
        for end, snr_db in ((Ends.BASESTATION, basestation_db), (Ends.UE, ue_db)):
            burst = self._fill(rng, end, masks)
            if snr_db is not None:
                arrivals.append(self._impair(rng, burst.modulate(), snr_db))
        return self._trial(collide(arrivals, self._length, rng), masks)

    def receive(
        self, sent: Trial, stages: Sequence[str] = DEFAULT_STAGES, *, try_all: bool = False
    ) -> Decoded:
        """What the relay makes of it. A block that passes its CRC wrongly raises."""
        decoded = self.cascade.receive(
            sent.samples,
            self.due,
            COLLISION,
            self.shape,
            sent.masks,
            stages=stages,
            try_all=try_all,
        )
        if decoded is None:
            count = self.shape.blocks
            nothing = np.zeros((count, TAG_BYTES + self.shape.block_bytes), np.uint8)
            return Decoded([None, None], nothing, [Ends.NEITHER] * count, ["failed"] * count, [])
        for index, ends in enumerate(decoded.holds):
            if ends and not np.array_equal(decoded.blocks[index], sent.blocks[ends][index]):
                raise AssertionError(f"a wrong block passed as {Ends(ends).name}")
        return decoded

    def _fill(self, rng: np.random.Generator, end: Ends, masks: Masks) -> Outgoing:
        burst = self._bursts[end]
        burst.blocks[:] = rng.integers(0, 256, burst.blocks.shape, np.uint8)
        burst.seal(masks.of(end, self.shape.blocks))
        return burst

    def _trial(self, samples: Samples, masks: Masks) -> Trial:
        blocks: dict[int, Bytes] = {end: burst.blocks.copy() for end, burst in self._bursts.items()}
        blocks[Ends.BOTH] = blocks[Ends.BASESTATION] ^ blocks[Ends.UE]
        return Trial(samples, masks, blocks)

    def _impair(self, rng: np.random.Generator, burst: Samples, snr_db: float) -> Arrival:
        limits = self._impairments
        return Arrival(
            burst,
            snr_db,
            delay_samples=self.due + rng.uniform(0, limits.delay_samples),
            frequency=rng.uniform(-1, 1) * limits.offset_hz / SAMPLE_RATE,
            clock_ppm=rng.uniform(-1, 1) * limits.clock_ppm,
            taps=draw_taps(limits.delay_spread_ns * 1e-9 * SAMPLE_RATE, rng),
        )
