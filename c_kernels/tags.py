"""Tagged blocks, taken a run at a time: blocks that were sent in a row and have arrived so."""

import numpy as np

from c_kernels.crc import CHECK_BYTES, TABLES
from c_kernels.native import Bytes, ffi, kernels, lib, pointer

TAG_BYTES: int = lib.TAG_BYTES
_RUN_FIELDS: int = lib.RUN_FIELDS
_WORDS = ffi.typeof("uint64_t[]")


class TaggedBlocks:
    def __init__(self, rows: Bytes) -> None:
        """Each row is a tag, a payload and a check."""
        self._count, self._size = rows.shape
        if self._size < TAG_BYTES + CHECK_BYTES:
            raise ValueError(f"a block of {self._size} bytes has no room for a tag and a check")
        self._rows = pointer(rows, np.uint8, rows.shape, out=True)

    def runs(self, rows: list[int], steps: tuple[int, int]) -> list[list[int]]:
        """Of each run among these: the first row, the length, and the first tag and residue.

        If a run's first block has the right mask, all have. From one position to the next, the two
        ends' masks change by their `steps`.
        """
        if rows and max(rows) >= self._count:
            raise ValueError(f"there is no row {max(rows)} among {self._count}")
        runs = ffi.new(_WORDS, _RUN_FIELDS * len(rows))
        count = kernels.tags_runs(self._rows, self._size, rows, len(rows), steps, TABLES, runs)
        return [ffi.unpack(runs + _RUN_FIELDS * run, _RUN_FIELDS) for run in range(count)]

    def xor(self, row: int, blocks: bytes) -> None:
        """XOR these blocks, which are end to end and have no tags, into those from `row` on."""
        count, rest = divmod(len(blocks), self._size - TAG_BYTES)
        if rest or not 0 <= row <= self._count - count:
            raise ValueError(f"{len(blocks)} bytes are not whole blocks that fit from row {row}")
        kernels.tags_xor(self._rows + row * self._size, self._size, blocks, count)

    def payloads(self, row: int, count: int) -> list[bytes]:
        rows, size = ffi.buffer(self._rows), self._size
        starts = range(row * size, (row + count) * size, size)
        return [rows[start + TAG_BYTES : start + size - CHECK_BYTES] for start in starts]
