"""Mapping, soft demapping and cancellation. src/api/qam.h describes each kernel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from c_kernels.native import Bytes, Floats, ffi, kernels, pointer
from c_kernels.ofdm import DATA_TONES, Grid, rows_at


class Sender(NamedTuple):
    channels: Grid
    signs: Floats
    soft: Floats
    prior: Floats | None = None


class Blocks:
    """Some of a burst's blocks, and the kernels that work on them."""

    def __init__(self, bits_per_tone: int, symbols: int, total: int, chosen: Sequence[int]) -> None:
        if bits_per_tone not in (1, 2, 4, 6):
            raise ValueError(f"no constellation has {bits_per_tone} bits a tone")
        if symbols < 1 or (chosen and not 0 <= min(chosen) <= max(chosen) < total):
            raise ValueError(f"no blocks {list(chosen)} among {total} of {symbols} symbols")
        self.chosen = np.array(chosen, np.int32)
        self._list = ffi.new("int32_t[]", list(chosen))
        self._blocks = ffi.new("blocks_t *", [bits_per_tone, symbols, len(chosen), self._list])
        self._rows = total * symbols
        self._bits = (total, symbols * DATA_TONES * bits_per_tone)

    def map(self, bits: Bytes, signs: Floats, points: Grid) -> None:
        kernels.map(
            self._blocks,
            pointer(bits, np.uint8, self._bits),
            pointer(signs, np.float32, self._bits[1:]),
            rows_at(points, self._rows, out=True),
        )

    def cancel(self, grid: Grid, channels: Grid, points: Grid, residual: Grid) -> None:
        inputs = [rows_at(rows, self._rows) for rows in (grid, channels, points)]
        kernels.cancel(self._blocks, *inputs, rows_at(residual, self._rows, out=True))

    def demap_lone(self, grid: Grid, sender: Sender) -> None:
        kernels.demap_lone(self._blocks, rows_at(grid, self._rows), self._sender(sender))

    def demap_pair(self, grid: Grid, a: Sender, b: Sender, soft_xor: Floats) -> None:
        if self._blocks.bits_per_tone > 4:
            raise ValueError("two senders can use 16-QAM at most")
        if (a.prior is None) != (b.prior is None):
            raise ValueError("give priors for both senders or for neither")
        out = pointer(soft_xor, np.float32, self._bits, out=True)
        kernels.demap_pair(
            self._blocks, rows_at(grid, self._rows), self._sender(a), self._sender(b), out
        )

    def _sender(self, sender: Sender) -> Any:
        prior = sender.prior
        fields = [
            rows_at(sender.channels, self._rows),
            pointer(sender.signs, np.float32, self._bits[1:]),
            ffi.NULL if prior is None else pointer(prior, np.float32, self._bits),
            pointer(sender.soft, np.float32, self._bits, out=True),
        ]
        return ffi.new("sender_t *", fields)
