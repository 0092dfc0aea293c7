"""Soft buffers for hybrid ARQ. Each transmission is a different run of a code's circular buffer."""

from typing import TypeVar

import numpy as np

from c_kernels.native import Floats, kernels, pointer

Choice = TypeVar("Choice")


def for_version(choices: tuple[Choice, ...], version: int) -> Choice:
    if not 0 <= version < len(choices):
        raise ValueError(f"version must be from 0 to {len(choices) - 1}, not {version}")
    return choices[version]


def check_buffer(buffer: Floats, length: int) -> None:
    if len(buffer) != length:
        raise ValueError(f"this block's soft buffer has {length} values, not {len(buffer)}")


def add(buffer: Floats, segments: int, period: int, start: int, soft: Floats) -> None:
    """Each of the buffer's circles adds an equal share of the soft values, from `start` on."""
    length, e = segments * period, len(soft)
    check_buffer(buffer, length)
    if not 0 <= start < period:
        raise ValueError(f"a circular buffer of {period} bits has no place {start}")
    sums = pointer(buffer, np.float32, (length,), out=True)
    kernels.circular_add(sums, segments, period, start, pointer(soft, np.float32, (e,)), e)


def extent(buffer: Floats) -> int:
    """The length of the buffer less the zeros at its end."""
    length: int = kernels.circular_extent(pointer(buffer, np.float32, (len(buffer),)), len(buffer))
    return length
