"""The LDPC code for the cell's blocks, which are whole bytes and may need several code blocks.

Graph and lifting follow from a block's length alone, so that transmissions of any size combine.
It is always base graph 1, because graph 2 cannot reach the highest rates. The lifting is the
least that fits, because more fillers cost SNR.
"""

import functools

from c_kernels import ldpc
from c_kernels.native import Bytes, Floats
from c_kernels.slot import VERSIONS, Codeword
from common.fec import ldpc_graphs

BASE_GRAPH = 1
COLUMNS = ldpc_graphs.DATA_COLUMNS[BASE_GRAPH]
LONGEST_SEGMENT_BYTES = COLUMNS * ldpc_graphs.LARGEST_LIFTING // 8
#: NR's redundancy version for each transmission of a block.
REDUNDANCY_VERSIONS = (0, 2, 3, 1)


@functools.lru_cache(maxsize=256)
def framing(block_bytes: int, version: int = 0) -> ldpc.Framing:
    if block_bytes < 1:
        raise ValueError(f"cannot code blocks of {block_bytes} bytes")
    segments = -(-block_bytes // LONGEST_SEGMENT_BYTES)
    k = 8 * -(-block_bytes // segments)
    rv = REDUNDANCY_VERSIONS[version]
    return ldpc_graphs.framing(BASE_GRAPH, ldpc_graphs.least_lifting(k, COLUMNS), k, rv, segments)


def encoder(blocks: Bytes, sent: Bytes) -> ldpc.CountingCoder:
    return ldpc.encoder(framing(blocks.shape[-1]), blocks, sent)


def decoder(soft: Floats, blocks: Bytes) -> ldpc.CountingCoder:
    return ldpc.decoder(framing(blocks.shape[-1]), soft, blocks)


def soft_decoder(soft: Floats, extrinsic: Floats, blocks: Bytes) -> ldpc.CountingCoder:
    return ldpc.decoder(framing(blocks.shape[-1]), soft, blocks, extrinsic)


def codeword(block_bytes: int) -> Codeword:
    graph, segments, _ = framing(block_bytes)
    starts = tuple(framing(block_bytes, version).start for version in range(VERSIONS))
    return Codeword(graph, segments, graph.circular_bits, starts)
