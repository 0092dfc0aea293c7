"""The code for one block of any length, a bit an element. `blocks` is the same code in bulk.

Above rate 1/2, rate matching sends all of the first stream and some of the 32 columns of the
second. No such pattern with two or more whole columns (rates up to 0.94) is catastrophic. The free
distance falls in steps, so round e up when a rate is near the edge of one:

    Rate up to     1/2  0.516  0.533  0.593  2/3  0.727  4/5  0.914
    Free distance   10      9      8      7    6      5    4      3
"""

from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from c_kernels import fec
from c_kernels.native import Bytes
from common.fec.arguments import as_bits, as_length, as_soft

GENERATORS = (0o133, 0o171, 0o165)
MEMORY = 6
# TS 36.212, Table 5.1.4-2.
COLUMN_ORDER = (
    *(1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31),
    *(0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30),
)


def encode(bits: ArrayLike) -> Bytes:
    """Encode k bits c as the streams d0, d1 and d2, of shape (3, k) (TS 36.212, 5.1.3.1).

    d_i[t] is the sum modulo 2 of g_i[j] c[(t - j) mod k]: the encoder starts in its final state.
    """
    block = as_bits(bits, "bits")
    if block.ndim != 1 or not block.size:
        raise ValueError(f"bits must have shape (k,) with k >= 1, not {block.shape}")
    coded = np.zeros((len(GENERATORS), block.size), np.uint8)
    for delay in range(MEMORY + 1):
        delayed = np.roll(block, delay)
        for stream, generator in zip(coded, GENERATORS, strict=True):
            if generator >> (MEMORY - delay) & 1:
                stream ^= delayed
    return coded


def rate_match(coded: ArrayLike, e: SupportsIndex) -> Bytes:
    """Puncture or repeat the three streams to e bits (TS 36.212, 5.1.4.2).

    Each stream is interleaved, and the e bits are read from a circular buffer of all three.
    """
    streams = as_bits(coded, "coded")
    if streams.ndim != 2 or len(streams) != len(GENERATORS) or not streams.size:
        raise ValueError(f"coded must have shape (3, k) with k >= 1, not {streams.shape}")
    k, width = streams.shape[1], len(COLUMN_ORDER)
    # The dummy bits that fill the first row move each bit on by -k columns.
    columns = [streams[:, (column + k) % width :: width] for column in COLUMN_ORDER]
    return np.resize(np.concatenate(columns, axis=1), as_length(e, "e"))


def decode(soft: ArrayLike, k: SupportsIndex) -> Bytes:
    """Viterbi-decode k bits from a soft value for each bit that `rate_match` gave.

    Soft values are positive for 0, negative for 1 and zero for unknown, in any scale.
    """
    length = as_length(k, "k")
    packed = np.empty((1, (length + 7) // 8), np.uint8)
    fec.viterbi(as_soft(soft, "soft")[None], packed, length)(None)
    return np.unpackbits(packed, count=length)
