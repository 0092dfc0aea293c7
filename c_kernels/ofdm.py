"""Between samples, grids and channel estimates. src/api/ofdm.h describes each kernel."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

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
#: The receiver reads up to this many samples before and after where a burst is due.
MARGIN: int = lib.MARGIN
#: The subcarrier number of each slot of a row: the data tones, then the pilots.
TONES = np.array([lib.tone_of_slot_portable(slot) for slot in range(USED_TONES)])

#: One row a symbol, each the real and then the imaginary parts of 64 slots.
Grid = Floats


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


def modulator(
    grid: Grid, weights: Grid, samples: Samples, walking_rows: int = 0
) -> Callable[[float], None]:
    """Call the result with a frequency, to turn the grid as it then is into the samples. The pilots
    walk in the last `walking_rows`."""
    rows = len(grid)
    if not 0 <= walking_rows <= rows:
        raise ValueError(f"{rows} rows cannot hold {walking_rows} with walking pilots")
    out = pointer(samples, np.complex64, (rows * SYMBOL,), out=True)
    return partial(
        kernels.modulate, rows_at(grid, rows), rows, rows - walking_rows, rows_at(weights, 1), out
    )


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


class Expected(NamedTuple):
    """A sender's signature, and where its channels go."""

    reference: Grid
    rotation: Grid
    pilots: Floats
    pilot_slot: int
    channels: Grid


class Estimate(NamedTuple):
    """One sender, as estimated from the samples."""

    snr_db: float
    delay_samples: float  # After the burst was due.
    frequency: float  # Cycles a sample.
    level_dbfs: float  # Its RMS at the converter.
    error: float  # Of its channels, as a share of the noise.


class _Scratch(threading.local):
    """Memory that a thread's estimators share. An outgrown one stays with its users."""

    size = 0

    def at_least(self, size: int) -> Any:
        if size > self.size:
            self.size = max(size, 2 * self.size)
            self.memory = ffi.new("float[]", self.size)
        return self.memory


_scratch = _Scratch()


class Estimator:
    """Hears bursts of one length: `grid` gets each sender's training rows, then the data rows.

    Those and the channels are scaled so that the noise on every tone has a variance of 1.
    """

    def __init__(self, senders: Sequence[Expected], grid: Grid, *, walking: bool = False) -> None:
        symbols = len(grid) - len(senders) * TRAINING_SYMBOLS
        if len(senders) not in (1, 2) or symbols < 0:
            raise ValueError(f"{len(grid)} rows cannot hold a burst of {len(senders)} senders")
        if not all(sender.pilot_slot in (DATA_TONES, DATA_TONES + 2) for sender in senders):
            raise ValueError("a sender's pilots must be the first pair or the second")
        arrivals = [
            {
                "reference": rows_at(sender.reference, TRAINING_SYMBOLS),
                "rotation": rows_at(sender.rotation, 1),
                "pilots": pointer(sender.pilots, np.float32, (symbols,)),
                "pilot_slot": sender.pilot_slot,
                "channels": rows_at(sender.channels, symbols, out=True),
            }
            for sender in senders
        ]
        # Kept, because the C structure does not keep alive what it points to.
        self._fields = {
            "senders": len(senders),
            "data_symbols": symbols,
            "walking": walking,
            "scratch": _scratch.at_least(kernels.hear_scratch(symbols)),
            "grid": rows_at(grid, len(grid), out=True),
            "arrivals": arrivals,
        }
        self._burst = ffi.new("burst_t *", self._fields)
        self._found = [self._burst.arrivals[index] for index in range(len(senders))]
        self._shape = (len(grid) * SYMBOL + 2 * MARGIN,)

    def hear(self, samples: Samples, due: int, frequency: float = 0.0) -> list[Estimate | None]:
        """The burst that starts about at samples[due], near `frequency`. None for the silent."""
        stretch = samples[due - MARGIN : due - MARGIN + self._shape[0]]
        kernels.hear(self._burst, pointer(stretch, np.complex64, self._shape), frequency)
        return [
            Estimate(f.snr_db, f.delay_samples, f.frequency, f.level_dbfs, f.error)
            if f.present
            else None
            for f in self._found
        ]


def refine(residual: Grid, points: Grid, share: float, channels: Grid) -> None:
    rows = len(residual)
    out = rows_at(channels, rows, out=True)
    kernels.refine(rows_at(residual, rows), rows_at(points, rows), rows, share, out)
