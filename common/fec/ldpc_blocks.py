"""The LDPC code for the cell's blocks, which are whole bytes and may need several code blocks.

Graph and lifting follow from a block's length alone, so that transmissions of any size combine.
It is always base graph 1, because graph 2 cannot reach the highest rates. The lifting is the
least that fits, because more fillers cost SNR.
"""

import functools

from c_kernels import circular, ldpc
from c_kernels.native import Bytes, Floats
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
    rv = circular.for_version(REDUNDANCY_VERSIONS, version)
    return ldpc_graphs.framing(BASE_GRAPH, ldpc_graphs.least_lifting(k, COLUMNS), k, rv, segments)


def encoder(blocks: Bytes, sent: Bytes) -> ldpc.CountingCoder:
    return ldpc.encoder(framing(blocks.shape[-1]), blocks, sent)


def decoder(soft: Floats, blocks: Bytes) -> ldpc.CountingCoder:
    return ldpc.decoder(framing(blocks.shape[-1]), soft, blocks)


def soft_decoder(soft: Floats, extrinsic: Floats, blocks: Bytes) -> ldpc.CountingCoder:
    return ldpc.decoder(framing(blocks.shape[-1]), soft, blocks, extrinsic)


def buffer_bits(block_bytes: int) -> int:
    """The circular buffers of the block's segments, one after another."""
    graph, segments, _ = framing(block_bytes)
    return segments * graph.circular_bits


def encode_version(block: Bytes, version: int, sent: Bytes) -> None:
    ldpc.encode_one(framing(len(block), version), block, sent)


def combine(buffer: Floats, soft: Floats, block_bytes: int, version: int) -> None:
    graph, segments, start = framing(block_bytes, version)
    circular.add(buffer, segments, graph.circular_bits, start, soft)


def decode_buffer(buffer: Floats, block: Bytes) -> None:
    circular.check_buffer(buffer, buffer_bits(len(block)))
    ldpc.decode_one(framing(len(block)), buffer, block)
