"""The convolutional code's kernels. Blocks are rows of k bits, packed with the first highest.

Each coder is bound to its arrays once, for this thread, and then called with the rows to process.

The BCJR decides each bit on its own, so it fails a few more blocks than Viterbi where paths tie, as
with hard-decision input. Its extrinsic values reach about 25 times a typical input.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Bytes, Floats, ffi, kernels, lib, pointer

#: None is all of them.
Rows = list[int] | None
OnRows = Callable[[Rows], object]

TYPICAL_LEVEL: int = lib.TYPICAL_LEVEL
HIGHEST_LEVEL: int = lib.HIGHEST_LEVEL


class _Workspace(threading.local):
    """Grows to fit the largest block so far. A thread has its own, as kernels release the GIL."""

    size = 0
    fitted = (0, 0)

    def fit(self, k: int, e: int) -> Any:
        if (k, e) != self.fitted:
            size = kernels.fec_work_bytes(k, e)
            if size > self.size:
                self.memory = pointer(np.zeros(size, np.uint8), np.uint8, (size,), out=True)
                self.size = size
            self.fitted = k, e
        return self.memory


_workspace = _Workspace()


def workspace(k: int) -> Any:
    """This thread's, for blocks of k bits at any rate: the highest, and one that repeats bits."""
    _workspace.fit(k, k)
    return _workspace.fit(k, 3 * k + 1)


def encoder(blocks: Bytes, sent: Bytes) -> OnRows:
    n, block_bytes = blocks.shape
    e = sent.shape[-1]
    source = pointer(blocks, np.uint8, (n, block_bytes))
    target = pointer(sent, np.uint8, (n, e), out=True)
    return _bind(kernels.fec_encode, (source, target), 8 * block_bytes, e, n)


def peak(soft: Floats) -> float:
    """The greatest magnitude, or NaN if there is one."""
    magnitude: float = kernels.fec_peak(pointer(soft, np.float32, soft.shape), soft.size)
    return magnitude


def viterbi(soft: Floats, blocks: Bytes, k: int) -> OnRows:
    n, e = soft.shape
    source = pointer(soft, np.float32, (n, e))
    target = pointer(blocks, np.uint8, (n, (k + 7) // 8), out=True)
    return _bind(kernels.fec_viterbi, (source, target), k, e, n)


def viterbi_from_levels(levels: NDArray[np.int8], block: Bytes) -> Callable[[], None]:
    """A call that decodes whatever `levels` then holds, at rate 1/3: what peers are timed on."""
    k = 8 * len(block)
    if not k:
        raise ValueError("cannot decode an empty block")
    arrays = pointer(levels, np.int8, (3 * k,)), pointer(block, np.uint8, (k // 8,), out=True)
    return functools.partial(kernels.fec_viterbi_levels, *arrays, k, _Workspace().fit(k, 3 * k))


def bcjr(soft: Floats, extrinsic: Floats, blocks: Bytes) -> OnRows:
    n, e = soft.shape
    block_bytes = blocks.shape[-1]
    arrays = (
        pointer(soft, np.float32, (n, e)),
        pointer(extrinsic, np.float32, (n, e), out=True),
        pointer(blocks, np.uint8, (n, block_bytes), out=True),
    )
    if np.may_share_memory(soft, extrinsic):
        raise ValueError("the extrinsic values need an array of their own")
    return _bind(kernels.fec_bcjr, arrays, 8 * block_bytes, e, n)


def _bind(kernel: Any, arrays: tuple[Any, ...], k: int, e: int, n: int) -> OnRows:
    if k < 1 or e < 1:
        raise ValueError(f"cannot code blocks of {k} bits as {e} bits")
    work = _workspace.fit(k, e)

    def run(rows: Rows) -> None:
        listed, count = (ffi.NULL, n) if rows is None else (rows, len(rows))
        if count and kernel(*arrays, k, e, n, listed, count, work):
            raise IndexError(f"rows {rows} are not all among the {n} blocks")

    return run
