"""Checks and converts what callers give the public coders."""

import operator
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels import fec
from c_kernels.native import Bytes, Floats


def as_integer(value: SupportsIndex, name: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None


def as_length(value: SupportsIndex, name: str) -> int:
    length = as_integer(value, name)
    if length < 1:
        raise ValueError(f"{name} must be at least 1, not {length}")
    return length


def as_bits(values: ArrayLike, name: str) -> Bytes:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not ((array == 0) | (array == 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1")
    return array.astype(np.uint8, copy=False)


def as_soft(values: ArrayLike, name: str) -> Floats:
    soft = np.asarray(values)
    if soft.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, positive for 0, not {soft.dtype}")
    if soft.ndim != 1 or not soft.size:
        raise ValueError(f"{name} must have shape (e,) with e >= 1, not {soft.shape}")
    if soft.dtype == np.float32 and soft.flags.c_contiguous and soft.flags.aligned:
        peak = fec.peak(soft)
        if 1e-20 < peak < 1e30:  # Well inside float32's range, and so neither NaN nor infinite.
            return soft
    return _within_range(soft.astype(np.result_type(soft, np.float64)), name)


def _within_range(soft: NDArray[np.floating[Any]], name: str) -> Floats:
    peak = np.abs(soft).max()
    if not np.isfinite(peak):
        raise ValueError(f"{name}[{np.argmin(np.isfinite(soft))}] is NaN or infinite")
    if 1e-20 < float(peak) < 1e30:
        return np.asarray(soft, np.float32)
    # The headroom keeps the other values apart from zero, however far the peak stands out.
    return np.asarray(soft / (peak or 1) * 1e25, np.float32)
