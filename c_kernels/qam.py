"""Mapping, soft demapping and cancellation. src/api/qam.h describes each kernel."""

from typing import Any, NamedTuple

import numpy as np

from c_kernels.native import Bytes, Floats, OnBlocks, ffi, kernels, pointer
from c_kernels.ofdm import DATA_TONES, Grid, rows_at

#: The bits that a tone can carry.
ORDERS = (1, 2, 4, 6, 8)


class SenderArrays(NamedTuple):
    channels: Grid
    signs: Floats
    soft: Floats


class Qam:
    """Binds each kernel to its arrays, which are then checked once and not in every frame."""

    def __init__(self, bits_per_tone: int, blocks: int, block_symbols: int) -> None:
        if bits_per_tone not in ORDERS or blocks < 1 or block_symbols < 1:
            raise ValueError(
                f"no burst has {blocks} x {block_symbols} symbols of {bits_per_tone} bits"
            )
        self._shape = ffi.new("shape_t *", [bits_per_tone, blocks, block_symbols])
        self._rows = blocks * block_symbols
        self._bits = (blocks, block_symbols * DATA_TONES * bits_per_tone)
        self._kept: list[Any] = []  # What the C structures point to.

    def map(self, bits: Bytes, signs: Floats, points: Grid) -> OnBlocks:
        out = rows_at(points, self._rows, out=True)
        return self._bind(kernels.map, pointer(bits, np.uint8, self._bits), self._signs(signs), out)

    def cancel(self, grid: Grid, channels: Grid, points: Grid, residual: Grid) -> OnBlocks:
        inputs = [rows_at(rows, self._rows) for rows in (grid, channels, points)]
        return self._bind(kernels.cancel, *inputs, rows_at(residual, self._rows, out=True))

    def demap_lone(self, grid: Grid, sender: SenderArrays) -> OnBlocks:
        return self._bind(kernels.demap_lone, rows_at(grid, self._rows), self._sender(sender))

    def demap_xor(self, grid: Grid, a: SenderArrays, b: SenderArrays, soft_xor: Floats) -> OnBlocks:
        out = pointer(soft_xor, np.float32, self._bits, out=True)
        return self._bind_pair(kernels.demap_xor, grid, self._sender(a), self._sender(b), out)

    def demap_marginal(self, grid: Grid, own: SenderArrays, other: SenderArrays) -> OnBlocks:
        """The soft values of `own`, whatever the `other` has sent."""
        return self._bind_pair(kernels.demap_marginal, grid, self._sender(own), self._sender(other))

    def demap_informed(
        self, grid: Grid, a: SenderArrays, b: SenderArrays, prior_a: Floats, prior_b: Floats
    ) -> OnBlocks:
        senders = self._sender(a, prior_a), self._sender(b, prior_b)
        return self._bind_pair(kernels.demap_informed, grid, *senders)

    def _bind_pair(self, kernel: Any, grid: Grid, *arguments: Any) -> OnBlocks:
        if self._shape.bits_per_tone > 4:
            raise ValueError("two senders can use 16-QAM at most")
        return self._bind(kernel, rows_at(grid, self._rows), *arguments)

    def _bind(self, kernel: Any, *arguments: Any) -> OnBlocks:
        def run(blocks: list[int]) -> None:
            if kernel(self._shape, *arguments, blocks, len(blocks)):
                raise IndexError(f"blocks {blocks} are not all among the {self._bits[0]}")

        return run

    def _signs(self, signs: Floats) -> Any:
        return pointer(signs, np.float32, self._bits[1:])

    def _sender(self, sender: SenderArrays, prior: Floats | None = None) -> Any:
        fields = [
            rows_at(sender.channels, self._rows),
            self._signs(sender.signs),
            ffi.NULL if prior is None else pointer(prior, np.float32, self._bits),
            pointer(sender.soft, np.float32, self._bits, out=True),
        ]
        self._kept.append(fields)
        return ffi.new("sender_t *", fields)
