"""From samples to tones, with each sender's timing, frequency, channel and noise estimated, and its
control field read. An end's or a relay's engine goes on from there to the blocks."""

from functools import lru_cache, partial

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Floats, Samples, lib
from c_kernels.ofdm import DATA_TONES, Estimate, Estimator, Grid
from c_kernels.slot import NO_PART, BurstBuffer, Hearing, Masks, Part
from common.phy.numerology import Numerology
from common.phy.parts import FORMATS_KEPT, parts_of, scrambling_for
from common.phy.waveform import FROM_BASESTATION, Shape, Signature


def training_front_end(signature: Signature, numerology: Numerology) -> Estimator:
    """For a burst with no data."""
    nothing = ofdm.new_grid(0)
    return Estimator(numerology, [signature.known(numerology, 0)], nothing, [nothing])


class BurstReceiver:
    """The memory that a node's formats share, so each result is good until the next."""

    def __init__(self, max_rows: int, formats_kept: int = FORMATS_KEPT) -> None:
        self.grid = ofdm.new_grid(max_rows)
        self.channels = [ofdm.new_grid(max_rows) for _ in range(2)]
        self.soft = BurstBuffer(np.float32, max_rows)
        self.prepare = lru_cache(formats_kept)(partial(Incoming, self))


class Incoming(Hearing):
    """Bursts of one format."""

    def __init__(
        self,
        memory: BurstReceiver,
        signatures: tuple[Signature, ...],
        shape: Shape,
        parts: tuple[Part, Part] | None = None,
    ) -> None:
        self.shape, self.signatures, self._memory = shape, signatures, memory
        numerology, rows = shape.numerology, shape.rows(len(signatures))
        self._block_rows = slice(rows - shape.data_symbols, rows)
        known = [signature.known(numerology, rows) for signature in signatures]
        channels = [own[:rows] for own in memory.channels[: len(signatures)]]
        parts = parts or parts_of(shape)
        super().__init__(
            Estimator(numerology, known, memory.grid[:rows], channels),
            *parts,
            [lib.BASESTATION if each is FROM_BASESTATION else lib.UE for each in signatures],
            [scrambling_for(signature, numerology, parts) for signature in signatures],
            memory.soft,
        )
        #: Estimates the senders, and reads nothing.
        self.hear = self.estimator.hear

    @property
    def grid(self) -> Grid:
        """The blocks' rows of the last burst."""
        return self._memory.grid[self._block_rows]

    def channels(self, sender: int) -> Grid:
        """For those rows."""
        return self._memory.channels[sender][self._block_rows]

    def scrambling(self, sender: int) -> Floats:
        """Of each of its blocks."""
        return self.signatures[sender].scrambling(self.shape.numerology, self.shape.coded_bits)


class FieldReader:
    """For what a FieldWriter sends."""

    def __init__(self, signature: Signature, shape: Shape) -> None:
        memory, (_, block) = BurstReceiver(shape.rows(1)), parts_of(shape)
        self._burst = Incoming(memory, (signature,), shape, (block, NO_PART))
        #: Of the last burst: [moments, data tones].
        self.tone_snrs = np.frombuffer(self._burst.snrs, np.float32).reshape(-1, DATA_TONES)

    def read(
        self, samples: Samples, due: int, frequency: float, mask: int
    ) -> tuple[Estimate, bytes] | None:
        self._burst.listen(samples, due, frequency, Masks(mask))
        if (payload := self._burst.control(0)) is None:
            return None
        (arrival,) = self._burst.estimator.estimates()
        assert arrival
        return arrival, payload


def tone_snrs(bursts: list[bytes], senders: int) -> Floats:
    """[moments, senders, data tones], from the `snrs` of many bursts."""
    return np.frombuffer(b"".join(bursts), np.float32).reshape(-1, senders, DATA_TONES)
