"""From samples to tones, with each sender's timing, frequency, channel and noise estimated; and
from there to the blocks of a sender that had the air to itself."""

from functools import lru_cache, partial

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Floats
from c_kernels.ofdm import (
    DATA_TONES,
    TRAINING_SYMBOLS,
    Estimator,
    Expected,
    Grid,
)
from c_kernels.qam import SenderArrays
from common.fec.blocks import Coder
from common.phy.buffers import FORMATS_KEPT, BlockBuffer
from common.phy.waveform import Shape, Signature


def _expected(signature: Signature, channels: Grid) -> Expected:
    pilots = signature.pilots(len(channels))
    return Expected(signature.reference, signature.rotation, pilots, signature.pilot_slot, channels)


def training_front_end(signature: Signature) -> Estimator:
    """For a burst with no data."""
    sender = _expected(signature, ofdm.new_grid(0))
    return Estimator([sender], ofdm.new_grid(TRAINING_SYMBOLS))


class BurstReceiver:
    """The memory that a node's formats share, so each result is good until the next."""

    def __init__(self, max_data_symbols: int) -> None:
        self.grid = ofdm.new_grid(2 * TRAINING_SYMBOLS + max_data_symbols)
        self.channels = [ofdm.new_grid(max_data_symbols) for _ in range(2)]
        self.soft = [BlockBuffer(np.float32, max_data_symbols) for _ in range(2)]
        self.blocks = [BlockBuffer(np.uint8, max_data_symbols) for _ in range(2)]
        self.prepare = lru_cache(FORMATS_KEPT)(partial(Incoming, self))


class Incoming:
    """Bursts of one format. `hear` fills `grid` and each sender's channels."""

    def __init__(
        self, memory: BurstReceiver, signatures: tuple[Signature, ...], shape: Shape
    ) -> None:
        self.shape = shape
        self._moments = slice(shape.data_symbols // 4, None, (shape.data_symbols + 1) // 2)
        rows = memory.grid[: shape.burst_symbols(len(signatures))]
        self.grid = rows[-shape.data_symbols :]
        self.senders, self.coders, expected = [], [], []
        for index, signature in enumerate(signatures):
            channels = memory.channels[index][: shape.data_symbols]
            soft = memory.soft[index].view(shape.blocks, shape.coded_bits)
            blocks = memory.blocks[index].view(shape.blocks, shape.block_bytes)
            self.senders.append(
                SenderArrays(channels, signature.scrambling(shape.coded_bits), soft)
            )
            self.coders.append(Coder(blocks, shape.code))
            expected.append(_expected(signature, channels))
        self.hear = Estimator(expected, rows, walking=shape.pilots_walk).hear
        self._demap = [shape.qam().demap_lone(self.grid, sender) for sender in self.senders]
        self.decoders = [c.decoder(s.soft) for c, s in zip(self.coders, self.senders, strict=True)]

    def tone_snrs(self) -> Floats:
        """[moments, senders, data tones]: a quarter and three quarters through the burst."""
        rows = np.array([sender.channels[self._moments, :, :DATA_TONES] for sender in self.senders])
        return np.asarray(np.square(rows).sum(axis=2).swapaxes(0, 1))

    def decode(self, sender: int) -> Coder:
        """As if no other sender were there. The blocks are yet to be checked."""
        coder = self.coders[sender]
        self._demap[sender](coder.every)
        self.decoders[sender](coder.every)
        return coder
