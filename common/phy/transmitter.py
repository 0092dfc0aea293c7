"""From blocks to the samples of a burst."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Bytes, Samples
from c_kernels.ofdm import DATA_TONES
from common.fec.blocks import CHECK_BYTES, Coder
from common.phy.buffers import FORMATS_KEPT, BlockBuffer
from common.phy.numerology import Numerology
from common.phy.waveform import BURST_RMS, REPAIRS_A_BLOCK, Shape, Signature

#: Blocks that were sent before, each with the version of its codeword to send now.
Repairs = Sequence[tuple[Bytes, int]]


class BurstTransmitter:
    """One sender's memory. Its formats share it, so each burst is good until the next."""

    def __init__(
        self, signature: Signature, max_data_symbols: int, formats_kept: int = FORMATS_KEPT
    ) -> None:
        self.signature = signature
        self.grid = ofdm.new_grid(max_data_symbols)
        self.blocks, self.bits = (BlockBuffer(np.uint8, max_data_symbols) for _ in range(2))
        self._samples = np.zeros(0, np.complex64)
        #: For this sender's part of a burst, given its senders and its shape.
        self.prepare = lru_cache(formats_kept)(partial(Outgoing, self))

    def samples(self, numerology: Numerology) -> Samples:
        """Room for the longest burst."""
        if len(self._samples) < (most := numerology.burst_samples(2, len(self.grid))):
            self._samples = np.zeros(most, np.complex64)
        return self._samples


class _Mapper:
    """From blocks of one shape to the data tones of their rows."""

    def __init__(
        self, signature: Signature, shape: Shape, blocks: Bytes, bits: Bytes, rows: ofdm.Grid
    ) -> None:
        self.coder = Coder(blocks, shape.code)
        self._shape, self._bits, self._rows = shape, bits, rows
        self._encode = self.coder.encoder(bits)
        self._map = shape.qam().map(
            bits, signature.scrambling(shape.numerology, shape.coded_bits), rows
        )

    def map(self, blocks: int, repairs: Repairs = ()) -> None:
        """So many of the first blocks, and then the repairs. The other slots are silent."""
        shape = self._shape
        self._encode(self.coder.every[:blocks])
        parts = self._bits[blocks:].reshape(-1, shape.coded_bits // REPAIRS_A_BLOCK)
        for part, (block, version) in zip(parts, repairs, strict=False):
            shape.code.encode_version(block, version, part)
        slots = blocks + math.ceil(len(repairs) / REPAIRS_A_BLOCK)
        self._map(self.coder.every[:slots])
        if slots < shape.blocks:
            self._rows[slots * shape.block_symbols :, :, :DATA_TONES] = 0


class Outgoing:
    """Fill `blocks`, `seal` them, `set_control` if the shape has one, and `modulate`."""

    def __init__(
        self, memory: BurstTransmitter, senders: tuple[Signature, ...], shape: Shape
    ) -> None:
        signature, count = memory.signature, len(senders)
        body, numerology = memory.grid[: shape.rows(count)], shape.numerology
        self._control_rows, data_rows = np.split(body, [count * shape.control_symbols])
        self.blocks = memory.blocks.view(shape.blocks, shape.block_bytes)
        self._data = self._control = None
        if shape.blocks:
            bits = memory.bits.view(shape.blocks, shape.coded_bits)
            self._data = _Mapper(signature, shape, self.blocks, bits, data_rows)
        if shape.control_symbols:
            field = shape.control_shape()
            arrays = (
                np.zeros((1, size), np.uint8) for size in (field.block_bytes, field.coded_bits)
            )
            own_rows = np.split(self._control_rows, count)[senders.index(signature)]
            self._control = _Mapper(signature, field, next(arrays), next(arrays), own_rows)
        self._samples = memory.samples(numerology)[: shape.burst_samples(count)]
        known, turn = signature.known(numerology, len(body)), senders.index(signature)
        self._modulator = ofdm.Modulator(numerology, known, body, self._samples, count, turn)

    def seal(self, masks: list[int]) -> None:
        assert self._data
        self._data.coder.seal(masks)

    def set_control(self, field: bytes, mask: int) -> None:
        assert self._control
        self._control.coder.blocks[0, :-CHECK_BYTES] = np.frombuffer(field, np.uint8)
        self._control.coder.seal([mask])
        self._control_rows[:, :, :DATA_TONES] = 0
        self._control.map(1)

    def modulate(
        self,
        frequency: float = 0.0,
        power_db: float = 0.0,
        blocks: int | None = None,
        repairs: Repairs = (),
    ) -> Samples:
        """Shifted by `frequency`, in cycles a sample, and at `power_db` relative to full power.

        With `blocks`, only so many are sent, and the `repairs` after them.
        """
        if self._data:
            self._data.map(len(self.blocks) if blocks is None else blocks, repairs)
        self._modulator.modulate(frequency, BURST_RMS * 10 ** (power_db / 20))
        return self._samples


class Training:
    """A sender's training alone: the sounding, and the pattern that a search looks for."""

    def __init__(self, signature: Signature, numerology: Numerology) -> None:
        self._samples = np.zeros(numerology.training_samples, np.complex64)
        known = signature.known(numerology, 0)
        self._modulator = ofdm.Modulator(numerology, known, ofdm.new_grid(0), self._samples)

    def modulate(self, frequency: float = 0.0) -> Samples:
        self._modulator.modulate(frequency, BURST_RMS)
        return self._samples
