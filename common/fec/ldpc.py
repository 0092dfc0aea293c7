"""NR's LDPC code and its rate matching (3GPP TS 38.212, 5.3.2 and 5.4.2.1).

sent = ldpc.encode(bits, e)  # k bits -> e bits
bits = ldpc.decode(llr, k)   # e log-likelihood ratios, positive for 0 -> k bits

This is one code block, with no CRC, the whole circular buffer, and no bit interleaving.
"""

from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from c_kernels import ldpc as kernels
from c_kernels.native import Bytes
from common.fec import ldpc_graphs
from common.fec.arguments import as_bits, as_integer, as_length, as_soft
from common.fec.ldpc_graphs import DATA_COLUMNS, LARGEST_LIFTING, LIFTING_SETS

__all__ = ["decode", "encode"]


def encode(
    bits: ArrayLike,
    e: SupportsIndex,
    base_graph: int | None = None,
    lifting: int | None = None,
    rv: int = 0,
) -> Bytes:
    """Encode k bits, and read e bits of redundancy version `rv` from the circular buffer.

    Unless they are given, the base graph (1 or 2) follows from k and the rate k / e as in 7.2.2,
    and the lifting size as in 5.2.2. Fillers make up the rest of the graph's data columns.
    """
    block = as_bits(bits, "bits")
    if block.ndim != 1 or not block.size:
        raise ValueError(f"bits must have shape (k,) with k >= 1, not {block.shape}")
    sent = np.empty(as_length(e, "e"), np.uint8)
    framing = _framing(block.size, sent.size, base_graph, lifting, rv)
    kernels.encode_one(framing, np.packbits(block), sent)
    return sent


def decode(
    llr: ArrayLike,
    k: SupportsIndex,
    base_graph: int | None = None,
    lifting: int | None = None,
    rv: int = 0,
) -> Bytes:
    """Decode k bits from ln(P(0) / P(1)) for each bit that `encode` gave.

    Values in another scale decode too, with a small loss. If decoding fails, the result is the
    best guess at each bit, so a block needs a check of its own.
    """
    length, soft = as_length(k, "k"), as_soft(llr, "llr")
    packed = np.empty((length + 7) // 8, np.uint8)
    kernels.decode_one(_framing(length, soft.size, base_graph, lifting, rv), soft, packed)
    return np.unpackbits(packed, count=length)


def _framing(
    k: int, e: int, base_graph: int | None, lifting: int | None, rv: int
) -> kernels.Framing:
    graph = _standard_graph(k, e) if base_graph is None else as_integer(base_graph, "base_graph")
    if graph not in DATA_COLUMNS:
        raise ValueError(f"base_graph must be 1 or 2, not {graph}")
    if as_integer(rv, "rv") not in range(4):
        raise ValueError(f"rv must be from 0 to 3, not {rv}")
    z = LARGEST_LIFTING if lifting is None else as_integer(lifting, "lifting")
    if z not in LIFTING_SETS:
        raise ValueError(f"lifting must be one of {', '.join(map(str, LIFTING_SETS))}, not {z}")
    if k > (most := DATA_COLUMNS[graph] * z):
        raise ValueError(f"base graph {graph} lifted by {z} holds at most {most} bits, not {k}")
    if lifting is None:
        z = ldpc_graphs.least_lifting(k, _standard_columns(graph, k))
    return ldpc_graphs.framing(graph, z, k, rv)


def _standard_graph(k: int, e: int) -> int:
    """7.2.2, except that a block too long for one code block of graph 2 gets graph 1."""
    rate = k / e
    suits_graph_2 = k <= 292 or (k <= 3824 and rate <= 0.67) or rate <= 0.25
    return 2 if suits_graph_2 and k <= DATA_COLUMNS[2] * LARGEST_LIFTING else 1


def _standard_columns(base_graph: int, k: int) -> int:
    """K_b of 5.2.2."""
    if base_graph == 2:
        for most_bits, columns in ((192, 6), (560, 8), (640, 9)):
            if k <= most_bits:
                return columns
    return DATA_COLUMNS[base_graph]
