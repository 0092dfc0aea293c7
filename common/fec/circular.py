"""Circular buffers, from which each transmission of a block takes a different run of coded bits."""

from collections.abc import Iterator

import numpy as np

from c_kernels.native import Bytes, Floats

VERSIONS = 4


def checked_version(version: int) -> int:
    if not 0 <= version < VERSIONS:
        raise ValueError(f"version must be from 0 to {VERSIONS - 1}, not {version}")
    return version


def check_buffer(buffer: Floats, bits: int) -> None:
    if buffer.dtype != np.float32 or buffer.shape != (bits,):
        raise ValueError(
            f"this block's soft buffer is {bits} float32 values, not {buffer.shape} {buffer.dtype}"
        )


def read(buffer: Bytes, start: int, sent: Bytes) -> None:
    for in_buffer, in_sent in _runs(len(buffer), start, len(sent)):
        sent[in_sent] = buffer[in_buffer]


def add(buffer: Floats, start: int, soft: Floats) -> None:
    for in_buffer, in_soft in _runs(len(buffer), start, len(soft)):
        sums = buffer[in_buffer]
        sums += soft[in_soft]


def _runs(period: int, start: int, e: int) -> Iterator[tuple[slice, slice]]:
    done = 0
    while done < e:
        count = min(e - done, period - start)
        yield slice(start, start + count), slice(done, done + count)
        start, done = 0, done + count
