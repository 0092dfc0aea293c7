"""Between samples, grids and channel estimates. src/api/ofdm.h describes each kernel."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels.native import Floats, Samples, ffi, kernels, lib, pointer

FFT_SIZE: int = lib.FFT_SIZE
PREFIX: int = lib.PREFIX
SYMBOL = PREFIX + FFT_SIZE
DATA_TONES: int = lib.DATA_TONES
USED_TONES: int = lib.USED_TONES
TRAINING_SYMBOLS: int = lib.TRAINING_SYMBOLS
TRAINING_SAMPLES = TRAINING_SYMBOLS * SYMBOL
#: The subcarrier number of each slot of a row: the data tones, then the pilots.
TONES = np.array([lib.tone_of_slot_portable(slot) for slot in range(USED_TONES)])

#: One row a symbol, each the real and then the imaginary parts of 64 slots.
Grid = Floats
#: C's training_t.
Training = Any


def new_grid(rows: int) -> Grid:
    """A zeroed grid whose rows start on cache lines."""
    size = rows * 2 * FFT_SIZE
    memory = np.zeros(size + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(rows, 2, FFT_SIZE)


def to_grid(values: ArrayLike) -> Grid:
    """From complex values of shape (rows, slots)."""
    tones = np.atleast_2d(values)
    grid = new_grid(len(tones))
    grid[:, 0, : tones.shape[1]] = tones.real
    grid[:, 1, : tones.shape[1]] = tones.imag
    return grid


def from_grid(grid: Grid, slots: int = USED_TONES) -> NDArray[np.complex64]:
    return np.asarray(grid[:, 0, :slots] + 1j * grid[:, 1, :slots], np.complex64)


def rows_at(grid: Grid, rows: int, *, out: bool = False) -> Any:
    return pointer(grid, np.float32, (rows, 2, FFT_SIZE), out=out)


def modulate(grid: Grid, weights: Grid, frequency: float, samples: Samples) -> None:
    rows = len(grid)
    out = pointer(samples, np.complex64, (rows * SYMBOL,), out=True)
    kernels.modulate(rows_at(grid, rows), rows, rows_at(weights, 1), frequency, out)


def demodulate(samples: Samples, frequency: float, grid: Grid) -> None:
    rows = len(grid)
    heard = pointer(samples, np.complex64, (rows * SYMBOL - PREFIX,))
    kernels.demodulate(heard, rows, frequency, rows_at(grid, rows, out=True))


def correlate(samples: Samples, pattern: Samples, score: Floats) -> None:
    lags = len(score)
    kernels.correlate(
        pointer(samples, np.complex64, (lags + TRAINING_SAMPLES - 1,)),
        lags,
        pointer(pattern, np.complex64, (TRAINING_SAMPLES,)),
        pointer(score, np.float32, (lags,), out=True),
    )


def train(grid: Grid, reference: Grid, basis: Floats, channel: Grid) -> Training:
    found = ffi.new("training_t *")
    kernels.train(
        rows_at(grid, TRAINING_SYMBOLS),
        rows_at(reference, TRAINING_SYMBOLS),
        pointer(basis, np.float32, (USED_TONES, FFT_SIZE)),
        rows_at(channel, 1, out=True),
        found,
    )
    return found


def track(
    grid: Grid,
    pilots: Floats,
    pilot_slot: int,
    channel: Grid,
    rotation: Grid,
    found: Training,
    gap_symbols: float,
    scratch: Floats,
    channels: Grid,
) -> None:
    rows = len(grid)
    if rows < 1 or not 0 <= pilot_slot < USED_TONES - 1:
        raise ValueError(f"cannot track slot {pilot_slot} over {rows} symbols")
    kernels.track(
        rows_at(grid, rows),
        rows,
        pointer(pilots, np.float32, (rows,)),
        pilot_slot,
        rows_at(channel, 1),
        rows_at(rotation, 1),
        found,
        gap_symbols,
        pointer(scratch, np.float32, (rows, 4), out=True),
        rows_at(channels, rows, out=True),
    )


def refine(residual: Grid, points: Grid, share: float, channels: Grid) -> None:
    rows = len(residual)
    out = rows_at(channels, rows, out=True)
    kernels.refine(rows_at(residual, rows), rows_at(points, rows), rows, share, out)
