"""The linear CRC-32's kernels. Blocks are rows of bytes, of which the last four are the check."""

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Bytes, ffi, kernels, lib, pointer

CHECK_BYTES: int = lib.CHECK_BYTES
_POLYNOMIAL = np.uint32(0xEDB88320)  # IEEE 802.3, reflected


def _slicing_tables() -> NDArray[np.uint32]:
    tables = np.empty((8, 256), np.uint32)
    crc = np.arange(256, dtype=np.uint32)
    for table in tables:
        for _ in range(8):
            crc = (crc >> 1) ^ (crc & 1) * _POLYNOMIAL
        table[:] = crc
    return tables


TABLES = pointer(_slicing_tables(), np.uint32, (8, 256))


class Checks:
    """The checks of one array of blocks, whatever it holds at the time."""

    def __init__(self, blocks: Bytes) -> None:
        count, block_bytes = blocks.shape
        if block_bytes < CHECK_BYTES:
            raise ValueError(f"a block of {block_bytes} bytes has no room for a check")
        self.blocks = blocks
        self._arguments = pointer(blocks, np.uint8, blocks.shape, out=True), *blocks.shape, TABLES
        self._residues = ffi.new("uint32_t[]", count)

    def residues(self) -> list[int]:
        """Each row's check XOR the CRC of the bytes before it: if it is whole, its mask.

        The CRC starts from zero and has no final XOR, so the residue of a ^ b is the XOR of theirs.
        """
        kernels.crc_residues(*self._arguments, self._residues)
        return list(self._residues)

    def seal(self, masks: list[int]) -> None:
        """Write each row's check so that its residue equals its mask."""
        if len(masks) != len(self._residues):
            raise ValueError(f"{len(self._residues)} blocks need as many masks, not {len(masks)}")
        kernels.crc_seal(*self._arguments, masks)
