"""The constellations and the order of a block's bits in plain NumPy, as the kernels have them."""

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Bytes, Floats
from c_kernels.ofdm import DATA_TONES


def labels(bits_per_tone: int) -> Bytes:
    """[points, bits]: the bits of I, most significant first, and then those of Q."""
    numbers = np.arange(1 << bits_per_tone)[:, None]
    return np.asarray(numbers >> np.arange(bits_per_tone)[::-1] & 1, np.uint8)


def points(bits_per_tone: int) -> NDArray[np.complex64]:
    """Gray-coded, with unit mean power, in the order of `labels`."""
    signs = 1.0 - 2.0 * labels(bits_per_tone)
    on_i = (bits_per_tone + 1) // 2
    values = _levels(signs[:, :on_i]) + 1j * _levels(signs[:, on_i:])
    return np.asarray(values / np.sqrt(np.mean(np.abs(values) ** 2)), np.complex64)


def _levels(signs: NDArray[np.float64]) -> NDArray[np.float64]:
    """s0 (8 + s1 (4 + s2 (2 + s3))), and its shorter forms."""
    level = np.zeros(len(signs))
    for power, sign in enumerate(signs.T[::-1]):
        level = sign * (2**power + level)
    return level


def in_coded_order(values: Floats) -> Floats:
    """From a value for each [symbol, tone, bit] of a block to one for each coded bit in turn."""
    planes = values.transpose(0, 2, 1).reshape(len(values), -1)
    return np.take_along_axis(planes, _places(*planes.shape), axis=1).ravel()


def in_air_order(coded: Floats, bits_per_tone: int) -> Floats:
    """The inverse of `in_coded_order`."""
    rows = coded.reshape(-1, bits_per_tone * DATA_TONES)
    planes = np.empty_like(rows)
    np.put_along_axis(planes, _places(*rows.shape), rows, axis=1)
    return np.ascontiguousarray(planes.reshape(-1, bits_per_tone, DATA_TONES).transpose(0, 2, 1))


def _places(symbols: int, width: int) -> NDArray[np.int64]:
    """Where each symbol's coded bits are among its planes."""
    hashes = np.arange(symbols, dtype=np.uint32) ** 2 * np.uint32(2654435761)
    rotations = hashes.astype(np.int64) * width >> 32
    return np.asarray((np.arange(width) + rotations[:, None]) % width, np.int64)
