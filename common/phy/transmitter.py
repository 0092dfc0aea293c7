"""From blocks to the samples of a burst."""

from functools import lru_cache, partial

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Samples
from c_kernels.ofdm import SYMBOL, TRAINING_SYMBOLS, USED_TONES
from common.fec.blocks import Coder
from common.phy.buffers import FORMATS_KEPT, BlockBuffer
from common.phy.waveform import Shape, Signature
from common.radio.interface import BURST_RMS

_DATA_ROW = 2 * TRAINING_SYMBOLS


class BurstTransmitter:
    """One sender's memory. Its formats share it, so each burst is good until the next."""

    def __init__(self, signature: Signature, max_data_symbols: int) -> None:
        self.signature = signature
        self.grid = ofdm.new_grid(_DATA_ROW + max_data_symbols)
        pilots = slice(signature.pilot_slot, signature.pilot_slot + 2)
        self.grid[_DATA_ROW:, 0, pilots] = signature.pilots(max_data_symbols)[:, None]
        self.blocks, self.bits = (BlockBuffer(np.uint8, max_data_symbols) for _ in range(2))
        self.samples = np.zeros(len(self.grid) * SYMBOL, np.complex64)
        self._formats = lru_cache(FORMATS_KEPT)(partial(Outgoing, self))
        self._senders: tuple[Signature, ...] = ()

    def prepare(self, senders: tuple[Signature, ...], shape: Shape) -> "Outgoing":
        """For this sender's part of a burst, silent while any other of the `senders` trains."""
        if senders != self._senders:
            own = _DATA_ROW - (len(senders) - senders.index(self.signature)) * TRAINING_SYMBOLS
            self.grid[:_DATA_ROW] = 0
            self.grid[own : own + TRAINING_SYMBOLS] = self.signature.training
            self._senders = senders
        return self._formats(len(senders), shape)


class Outgoing:
    """Fill `blocks`, `seal` them, and `modulate`."""

    def __init__(self, memory: BurstTransmitter, senders: int, shape: Shape) -> None:
        self.blocks = memory.blocks.view(shape.blocks, shape.block_bytes)
        coder = Coder(self.blocks, shape.code)
        self.seal, self._every = coder.seal, coder.every
        bits = memory.bits.view(shape.blocks, shape.coded_bits)
        grid = memory.grid[_DATA_ROW - senders * TRAINING_SYMBOLS : _DATA_ROW + shape.data_symbols]
        signs = memory.signature.scrambling(shape.coded_bits)
        self._samples = memory.samples[: len(grid) * SYMBOL]
        self._encode = coder.encoder(bits)
        self._map = shape.qam().map(bits, signs, grid[senders * TRAINING_SYMBOLS :])
        walking_rows = shape.data_symbols if shape.pilots_walk else 0
        self._modulate = ofdm.modulator(
            grid, _weights(memory.signature), self._samples, walking_rows
        )

    def modulate(self, frequency: float = 0.0, power_db: float = 0.0) -> Samples:
        """Shifted by `frequency`, in cycles a sample, and at `power_db` relative to full power."""
        self._encode(self._every)
        self._map(self._every)
        self._modulate(frequency)
        if power_db:
            self._samples *= np.float32(10 ** (power_db / 20))
        return self._samples


class Training:
    """A sender's training alone: the sounding, and the pattern that a search looks for."""

    def __init__(self, signature: Signature) -> None:
        self._samples = np.zeros(TRAINING_SYMBOLS * SYMBOL, np.complex64)
        self._modulate = ofdm.modulator(signature.training, _weights(signature), self._samples)

    def modulate(self, frequency: float = 0.0) -> Samples:
        self._modulate(frequency)
        return self._samples


def _weights(signature: Signature) -> ofdm.Grid:
    return signature.rotation * np.float32(BURST_RMS / USED_TONES**0.5)
