"""The linear CRC-32's kernels. Blocks are rows of bytes, of which the last four are the check."""

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Bytes, kernels, pointer

Words = NDArray[np.uint32]

CHECK_BYTES = 4
_POLYNOMIAL = np.uint32(0xEDB88320)  # IEEE 802.3, reflected


def _slicing_tables() -> Words:
    tables = np.empty((8, 256), np.uint32)
    crc = np.arange(256, dtype=np.uint32)
    for table in tables:
        for _ in range(8):
            crc = (crc >> 1) ^ (crc & 1) * _POLYNOMIAL
        table[:] = crc
    return tables


_TABLES = pointer(_slicing_tables(), np.uint32, (8, 256))


def crc_residues(blocks: Bytes) -> Words:
    """Each row's check XOR the CRC of the bytes before it: the mask it was sealed with, if whole.

    The CRC starts from zero and has no final XOR, so the residue of a ^ b is the XOR of theirs.
    """
    n, block_bytes = shape = _checked_shape(blocks)
    residues = np.empty(n, np.uint32)
    target = pointer(residues, np.uint32, (n,), out=True)
    kernels.crc_residues(pointer(blocks, np.uint8, shape), n, block_bytes, _TABLES, target)
    return residues


def seal_blocks(blocks: Bytes, masks: Words) -> None:
    """Write each row's check so that its residue equals its mask."""
    n, block_bytes = shape = _checked_shape(blocks)
    target = pointer(blocks, np.uint8, shape, out=True)
    kernels.crc_seal(target, n, block_bytes, _TABLES, pointer(masks, np.uint32, (n,)))


def _checked_shape(blocks: Bytes) -> tuple[int, int]:
    n, block_bytes = blocks.shape
    if block_bytes < CHECK_BYTES:
        raise ValueError(f"a block of {block_bytes} bytes has no room for a check")
    return n, block_bytes
