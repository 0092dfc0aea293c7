"""The LDPC code's kernels. Blocks are rows of bytes, with the first bit highest.

Each coder is bound to its arrays once, for this thread, and then called with the rows to process.

The decoder stops when the four core rows hold. It never consults the CRC, so a wrong block gets
only one chance to pass that. On a block that fails, extrinsic values are up to twice too sure.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from c_kernels.fec import Rows
from c_kernels.native import Bytes, Floats, ffi, kernels, pointer

UNSENT_COLUMNS = 2
#: A row's edges, each as its column and its shift.
Edges = Sequence[tuple[int, int]]
#: Returns the number of iterations that decoding took, summed over the code blocks.
CountingCoder = Callable[[Rows], int]


class Graph:
    """A base graph lifted by z, for k data bits. See `ldpc_graph_t` in src/api/ldpc.h."""

    def __init__(self, rows: Sequence[Edges], data_columns: int, z: int, k: int) -> None:
        if not 1 <= k <= data_columns * z:
            raise ValueError(f"{data_columns} columns lifted by {z} cannot hold {k} bits")
        self.k = k
        self.sent_data_bits = max(0, k - UNSENT_COLUMNS * z)
        self.circular_bits = self.sent_data_bits + len(rows) * z
        only_fillers = range(-(-k // z), data_columns)
        rows = [[edge for edge in row if edge[0] not in only_fillers] for row in rows]
        fields = {
            "z": z,
            "k": k,
            "data_columns": data_columns,
            "rows": len(rows),
            "first_edge": [0, *itertools.accumulate(map(len, rows))],
            "order": sorted(range(len(rows)), key=lambda row: _lateness(rows[row])),
            "column": [column for row in rows for column, _ in row],
            "shift": [shift % z for row in rows for _, shift in row],
        }
        self.struct = ffi.new("ldpc_graph_t *", fields)


def _lateness(row: Edges) -> int:
    """Short rows say the most, but not until all but one of their unsent columns are known. The
    weight is by trial, and saves a quarter of the iterations that the standard's order takes."""
    return len(row) + 8 * sum(column < UNSENT_COLUMNS for column, _ in row)


class Framing(NamedTuple):
    """A block is `segments` code blocks, each read from `start` in its circular buffer."""

    graph: Graph
    segments: int = 1
    start: int = 0


class _Workspace(threading.local):
    """A thread has its own, as kernels release the GIL. Each variant lays it out differently."""

    def __init__(self) -> None:
        self._memory: dict[str, Any] = {}

    def get(self) -> Any:
        if kernels.variant not in self._memory:
            memory = np.zeros(kernels.ldpc_work_bytes(), np.uint8)
            self._memory[kernels.variant] = pointer(memory, np.uint8, memory.shape, out=True)
        return self._memory[kernels.variant]


workspace = _Workspace().get


def encoder(framing: Framing, blocks: Bytes, sent: Bytes) -> CountingCoder:
    n, block_bytes = blocks.shape
    e = sent.shape[-1]
    arrays = pointer(blocks, np.uint8, (n, block_bytes)), pointer(sent, np.uint8, (n, e), out=True)
    return _bind(kernels.ldpc_encode, framing, arrays, block_bytes, e, n)


def decoder(
    framing: Framing, soft: Floats, blocks: Bytes, extrinsic: Floats | None = None
) -> CountingCoder:
    n, e = soft.shape
    block_bytes = blocks.shape[-1]
    arrays = (
        pointer(soft, np.float32, (n, e)),
        ffi.NULL if extrinsic is None else pointer(extrinsic, np.float32, (n, e), out=True),
        pointer(blocks, np.uint8, (n, block_bytes), out=True),
    )
    if extrinsic is not None:
        if np.may_share_memory(soft, extrinsic):
            raise ValueError("the extrinsic values need an array of their own")
        if framing.start:
            raise ValueError("only redundancy version 0 has extrinsic values")
    return _bind(kernels.ldpc_decode, framing, arrays, block_bytes, e, n)


def encode_one(framing: Framing, block: Bytes, sent: Bytes) -> None:
    """For a block whose arrays are not used again, this is quicker than binding a coder."""
    block_bytes, e = len(block), len(sent)
    arrays = pointer(block, np.uint8, (block_bytes,)), pointer(sent, np.uint8, (e,), out=True)
    layout = _format(framing, block_bytes, e, 1)
    kernels.ldpc_encode(framing.graph.struct, layout, *arrays, ffi.NULL, 1, workspace())


def decode_one(framing: Framing, soft: Floats, block: Bytes) -> None:
    block_bytes, e = len(block), len(soft)
    target = pointer(block, np.uint8, (block_bytes,), out=True)
    arrays = pointer(soft, np.float32, (e,)), ffi.NULL, target
    layout = _format(framing, block_bytes, e, 1)
    kernels.ldpc_decode(framing.graph.struct, layout, *arrays, ffi.NULL, 1, workspace())


@functools.lru_cache(maxsize=256)
def _format(framing: Framing, block_bytes: int, e: int, n: int) -> Any:
    graph, segments, start = framing
    if e < 1 or not 1 <= block_bytes <= segments * ((graph.k + 7) // 8):
        raise ValueError(f"cannot code blocks of {8 * block_bytes} bits as {e} bits")
    if not 0 <= start < graph.circular_bits:
        raise ValueError(f"a circular buffer of {graph.circular_bits} bits has no place {start}")
    return ffi.new("ldpc_format_t *", (block_bytes, segments, e, start, n))


def _bind(
    kernel: Any, framing: Framing, arrays: tuple[Any, ...], block_bytes: int, e: int, n: int
) -> CountingCoder:
    graph, layout = framing.graph, _format(framing, block_bytes, e, n)
    work = workspace()

    def run(rows: Rows) -> int:
        listed, count = (ffi.NULL, n) if rows is None else (rows, len(rows))
        if not count:
            return 0
        iterations: int = kernel(graph.struct, layout, *arrays, listed, count, work)
        if iterations < 0:
            raise IndexError(f"rows {rows} are not all among the {n} blocks")
        return iterations

    return run
