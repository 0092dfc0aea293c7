"""From samples to tones, with each sender's timing, frequency, channel and noise estimated; and
from there to the blocks of a sender that had the air to itself."""

from functools import lru_cache, partial

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Floats
from c_kernels.ofdm import DATA_TONES, Estimator, Grid
from c_kernels.qam import SenderArrays
from common.fec.blocks import CHECK_BYTES, Coder
from common.phy.buffers import FORMATS_KEPT, BlockBuffer
from common.phy.numerology import Numerology
from common.phy.waveform import Shape, Signature


def training_front_end(signature: Signature, numerology: Numerology) -> Estimator:
    """For a burst with no data."""
    nothing = ofdm.new_grid(0)
    return Estimator(numerology, [signature.known(numerology, 0)], nothing, [nothing])


class BurstReceiver:
    """The memory that a node's formats share, so each result is good until the next."""

    def __init__(self, max_data_symbols: int, formats_kept: int = FORMATS_KEPT) -> None:
        self.grid = ofdm.new_grid(max_data_symbols)
        self.channels = [ofdm.new_grid(max_data_symbols) for _ in range(2)]
        self.soft = [BlockBuffer(np.float32, max_data_symbols) for _ in range(2)]
        self.blocks = [BlockBuffer(np.uint8, max_data_symbols) for _ in range(2)]
        self.prepare = lru_cache(formats_kept)(partial(Incoming, self))


class _Demapper:
    """From the rows that a sender had to itself to its blocks, which are yet to be checked."""

    def __init__(self, shape: Shape, rows: Grid, sender: SenderArrays, coder: Coder) -> None:
        self.coder = coder
        self.demap = shape.qam().demap_lone(rows, sender)
        self.decode = coder.decoder(sender.soft)


class Incoming:
    """Bursts of one format. `hear` fills `grid`, which is the blocks' rows, and the channels."""

    def __init__(
        self, memory: BurstReceiver, signatures: tuple[Signature, ...], shape: Shape
    ) -> None:
        self.shape, count = shape, len(signatures)
        body, control_rows = memory.grid[: shape.rows(count)], count * shape.control_symbols
        self.grid = body[control_rows:]
        self._channels = [channels[: len(body)] for channels in memory.channels[:count]]
        moments = range(len(body) // 4, len(body), (len(body) + 1) // 2 or 1)
        self._sampled = [channels[row].data for row in moments for channels in self._channels]
        self.senders, self.coders, self._data, self._controls = [], [], [], []
        for index, (signature, channels) in enumerate(zip(signatures, self._channels, strict=True)):
            soft = memory.soft[index].view(shape.blocks, shape.coded_bits)
            sender = SenderArrays(
                channels[control_rows:],
                signature.scrambling(shape.numerology, shape.coded_bits),
                soft,
            )
            coder = Coder(memory.blocks[index].view(shape.blocks, shape.block_bytes), shape.code)
            self.senders.append(sender)
            self.coders.append(coder)
            if shape.blocks:
                self._data.append(_Demapper(shape, self.grid, sender, coder))
            if shape.control_symbols:
                own = slice(index * shape.control_symbols, (index + 1) * shape.control_symbols)
                self._controls.append(
                    _control(shape.control_shape(), signature, body[own], channels[own])
                )
        known = [signature.known(shape.numerology, len(body)) for signature in signatures]
        self.hear = Estimator(shape.numerology, known, body, self._channels).hear
        self.decoders = [data.decode for data in self._data]

    def channel_samples(self) -> bytes:
        """For `tone_snrs`: the channels a quarter and three quarters through the burst."""
        return b"".join(self._sampled)

    def control(self, sender: int, mask: int) -> bytes | None:
        """Its control field, if it has one and that passes its check."""
        if not self._controls:
            return None
        field = self._controls[sender]
        field.demap([0])
        field.decode(None)
        return (
            field.coder.blocks.tobytes()[:-CHECK_BYTES]
            if field.coder.residues() == [mask]
            else None
        )

    def demap(self, sender: int, blocks: list[int]) -> None:
        """As if no other sender were there."""
        self._data[sender].demap(blocks)

    def decode(self, sender: int, blocks: list[int] | None = None) -> Coder:
        """Likewise, for these blocks or all. They are yet to be checked."""
        coder = self.coders[sender]
        if chosen := coder.every if blocks is None else blocks:
            self.demap(sender, chosen)
            self._data[sender].decode(chosen)
        return coder


def tone_snrs(channel_samples: list[bytes], senders: int) -> Floats:
    """[moments, senders, data tones], for many bursts at once."""
    rows = np.frombuffer(b"".join(channel_samples), np.float32).reshape(
        -1, senders, 2, ofdm.ROW_COLUMNS
    )
    return np.asarray(np.square(rows[..., :DATA_TONES]).sum(axis=2))


def _control(shape: Shape, signature: Signature, rows: Grid, channels: Grid) -> _Demapper:
    soft = np.zeros((1, shape.coded_bits), np.float32)
    sender = SenderArrays(channels, signature.scrambling(shape.numerology, shape.coded_bits), soft)
    return _Demapper(shape, rows, sender, Coder(np.zeros((1, shape.block_bytes), np.uint8)))
