"""From blocks to the samples of a burst."""

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Bytes, Samples
from c_kernels.ofdm import SYMBOL, TRAINING_SYMBOLS, USED_TONES
from common.fec.blocks import encode_blocks
from common.phy.buffers import BlockBuffer
from common.phy.waveform import Shape, Signature
from common.radio.interface import BURST_RMS

_DATA_ROW = 2 * TRAINING_SYMBOLS


class Transmitter:
    """Makes one sender's bursts. Each result is good until the next call."""

    def __init__(self, signature: Signature, max_data_symbols: int = 0) -> None:
        self._signature = signature
        self._weights = signature.rotation * np.float32(BURST_RMS / USED_TONES**0.5)
        self._grid = ofdm.new_grid(_DATA_ROW + max_data_symbols)
        self._grid[_DATA_ROW:, 0, signature.pilot_slot : signature.pilot_slot + 2] = (
            signature.pilots(max_data_symbols)[:, None]
        )
        self._bits = BlockBuffer(np.uint8, max_data_symbols)
        self._samples = np.zeros(len(self._grid) * SYMBOL, np.complex64)

    def training(self, frequency: float = 0.0) -> Samples:
        """The training alone, shifted by `frequency` in cycles a sample."""
        return self._modulate(self._signature.training, frequency)

    def burst(
        self, senders: tuple[Signature, ...], shape: Shape, blocks: Bytes, frequency: float = 0.0
    ) -> Samples:
        """This sender's part of a burst, silent while any other of the `senders` trains."""
        bits = self._bits.view(shape.blocks, shape.coded_bits)
        encode_blocks(blocks, bits)
        first = _DATA_ROW - len(senders) * TRAINING_SYMBOLS
        last = _DATA_ROW + shape.data_symbols
        signs = self._signature.scrambling(shape.coded_bits)
        shape.select().map(bits, signs, self._grid[_DATA_ROW:last])
        own = first + senders.index(self._signature) * TRAINING_SYMBOLS
        self._grid[:_DATA_ROW] = 0
        self._grid[own : own + TRAINING_SYMBOLS] = self._signature.training
        return self._modulate(self._grid[first:last], frequency)

    def _modulate(self, grid: ofdm.Grid, frequency: float) -> Samples:
        samples = self._samples[: len(grid) * SYMBOL]
        ofdm.modulate(grid, self._weights, frequency, samples)
        return samples
