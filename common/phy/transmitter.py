"""From blocks to the samples of a burst."""

from functools import cached_property, lru_cache, partial

import numpy as np

from c_kernels import ofdm
from c_kernels.crc import Checks
from c_kernels.native import Bytes, Samples
from c_kernels.slot import NO_PART, BurstBuffer, Masks, Part, Sending
from common.phy.numerology import Numerology
from common.phy.parts import FORMATS_KEPT, parts_of, scrambling_for
from common.phy.waveform import BURST_RMS, Shape, Signature


class BurstTransmitter:
    """One sender's memory. Its formats share it, so each burst is good until the next."""

    def __init__(
        self, signature: Signature, max_rows: int, formats_kept: int = FORMATS_KEPT
    ) -> None:
        self.signature = signature
        self.grid = ofdm.new_grid(max_rows)
        self.bits = BurstBuffer(np.uint8, max_rows, per_bit=4)
        self._samples = np.zeros(0, np.complex64)
        #: For this sender's part of a burst, given its senders and its shape.
        self.prepare = lru_cache(formats_kept)(partial(Outgoing, self))

    def samples(self, count: int) -> Samples:
        """Room for a burst. An array that is outgrown stays with the formats that have it."""
        if count > len(self._samples):
            self._samples = np.zeros(max(count, 2 * len(self._samples)), np.complex64)
        return self._samples[:count]


class Outgoing:
    """Bursts of one format. A node calls `send`. Outside a cell, where there is no control field,
    it is handier to fill `blocks`, `seal` them and `modulate`."""

    def __init__(
        self,
        memory: BurstTransmitter,
        senders: tuple[Signature, ...],
        shape: Shape,
        parts: tuple[Part, Part] | None = None,
    ) -> None:
        signature, count, numerology = memory.signature, len(senders), shape.numerology
        grid, turn = memory.grid[: shape.rows(count)], senders.index(signature)
        self._shape = shape
        self._samples = memory.samples(shape.burst_samples(count))
        known = signature.known(numerology, len(grid))
        modulator = ofdm.Modulator(numerology, known, grid, self._samples, count, turn)
        parts = parts or parts_of(shape)
        signs = scrambling_for(signature, numerology, parts)
        self._sending = Sending(modulator, *parts, signs, memory.bits)

    def send(
        self,
        masks: Masks,
        field: bytes,
        blocks: bytes,
        transmissions: bytes = b"",
        frequency: float = 0.0,
        power_db: float = 0.0,
    ) -> Samples:
        """Shifted by `frequency`, in cycles a sample, and at `power_db` relative to full power.

        The control `field` lacks its check, and the `blocks`, end to end, have theirs. If some are
        repairs, `transmissions` says how often each block was sent before.
        """
        rms = BURST_RMS * 10 ** (power_db / 20)
        self._sending.send(masks, field, blocks, transmissions, frequency, rms)
        return self._samples

    @cached_property
    def blocks(self) -> Bytes:
        return np.zeros((self._shape.blocks, self._shape.block_bytes), np.uint8)

    def seal(self, masks: list[int]) -> None:
        Checks(self.blocks).seal(masks)

    def modulate(self, frequency: float = 0.0) -> Samples:
        return self.send(Masks(0), b"", self.blocks.tobytes(), frequency=frequency)


class FieldWriter:
    """For a burst of one short block, such as a beacon. The engine takes it as a control field."""

    def __init__(self, signature: Signature, shape: Shape) -> None:
        memory, (_, block) = BurstTransmitter(signature, shape.rows(1)), parts_of(shape)
        self._burst = Outgoing(memory, (signature,), shape, (block, NO_PART))

    def write(self, payload: bytes, mask: int, frequency: float = 0.0) -> Samples:
        return self._burst.send(Masks(mask), payload, b"", b"", frequency)


class Training:
    """A sender's training alone: the sounding, and the pattern that a search looks for."""

    def __init__(self, signature: Signature, numerology: Numerology) -> None:
        self._samples = np.zeros(numerology.training_samples, np.complex64)
        known = signature.known(numerology, 0)
        self._modulator = ofdm.Modulator(numerology, known, ofdm.new_grid(0), self._samples)

    def modulate(self, frequency: float = 0.0) -> Samples:
        self._modulator.modulate(frequency, BURST_RMS)
        return self._samples
