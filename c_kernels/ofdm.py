"""Between samples, grids and channel estimates. src/api/ofdm.h describes each kernel."""

import threading
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels.native import Floats, Samples, ffi, kernels, lib, pointer

#: A row has room for this many columns, of which USED_TONES are used.
ROW_COLUMNS: int = lib.ROW_COLUMNS
DATA_TONES: int = lib.DATA_TONES
USED_TONES: int = lib.USED_TONES
FFT_SIZES = tuple(ROW_COLUMNS << n for n in range(lib.MAX_COMBS.bit_length()))


def tones_of(fft_size: int) -> NDArray[np.int64]:
    """[rows of a symbol, used columns]: the subcarrier numbers of the data, then of the pilots."""
    combs = fft_size // ROW_COLUMNS
    tone_of = np.vectorize(lambda comb, column: lib.tone_of_portable(combs, comb, column))
    return np.asarray(tone_of(*np.ogrid[:combs, :USED_TONES]), np.int64)


#: Where each column is, in 64ths of the sample rate.
TONES = tones_of(ROW_COLUMNS)[0]

#: Rows, each the real and then the imaginary parts of its columns.
Grid = Floats


def new_grid(rows: int) -> Grid:
    """A zeroed grid whose rows start on cache lines."""
    size = rows * 2 * ROW_COLUMNS
    memory = np.zeros(size + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(rows, 2, ROW_COLUMNS)


def to_grid(values: ArrayLike) -> Grid:
    """From complex values of shape (rows, columns)."""
    tones = np.atleast_2d(values)
    grid = new_grid(len(tones))
    grid[:, 0, : tones.shape[1]] = tones.real
    grid[:, 1, : tones.shape[1]] = tones.imag
    return grid


def from_grid(grid: Grid, columns: int = USED_TONES) -> NDArray[np.complex64]:
    return np.asarray(grid[:, 0, :columns] + 1j * grid[:, 1, :columns], np.complex64)


def rows_at(grid: Grid, rows: int, *, out: bool = False) -> Any:
    return pointer(grid, np.float32, (rows, 2, ROW_COLUMNS), out=out)


class Dimensions(Protocol):
    """What the kernels need of a numerology."""

    @property
    def fft_size(self) -> int: ...
    @property
    def prefix(self) -> int: ...
    @property
    def rows_per_symbol(self) -> int: ...
    @property
    def stride(self) -> int: ...
    @property
    def tones(self) -> NDArray[np.int64]: ...
    @property
    def training_symbols(self) -> int: ...
    @property
    def margin(self) -> int: ...
    @property
    def shares_training(self) -> bool: ...
    @property
    def pilots_walk(self) -> bool: ...
    def burst_samples(self, senders: int, rows: int) -> int: ...
    def __hash__(self) -> int: ...


@cache
def _tables(fft_size: int, tones: tuple[int, ...]) -> Any:
    memory = new_grid(-(-ffi.sizeof("tables_t") // new_grid(1).nbytes))  # On a cache line.
    tables = ffi.from_buffer("tables_t *", memory)
    lib.fill_tables_portable(fft_size, len(tones) // USED_TONES, tones, tables)
    return tables


@cache
def _numerology_fields(numerology: Dimensions) -> dict[str, Any]:
    size, prefix, symbols = numerology.fft_size, numerology.prefix, numerology.training_symbols
    rows = numerology.rows_per_symbol
    if (
        size not in FFT_SIZES
        or not 0 < prefix <= min(size // 2, numerology.margin)
        or numerology.margin >= size
        or symbols != max(1, 4 * ROW_COLUMNS // size)
        or (numerology.shares_training and (symbols > 1 or rows < 2))
        or rows * ROW_COLUMNS not in FFT_SIZES
        or numerology.stride * ROW_COLUMNS not in FFT_SIZES
        or rows * numerology.stride * ROW_COLUMNS > size
        or len(numerology.tones) != rows * USED_TONES
    ):
        raise ValueError(f"the kernels cannot work with {numerology}")
    names = [name for name, _ in ffi.typeof("numerology_t").fields if name != "tables"]
    tables = _tables(size, tuple(numerology.tones.tolist()))
    return {name: getattr(numerology, name) for name in names} | {"tables": tables}


class Known(NamedTuple):
    """What a receiver knows of a sender's burst beforehand. `Signature.known` makes it."""

    training: Grid
    rotation: Grid
    pilots: Floats
    pilot_column: int


def _signature_fields(numerology: Dimensions, known: Known, rows: int) -> dict[str, Any]:
    if known.pilot_column not in (DATA_TONES, DATA_TONES + 2):
        raise ValueError("a sender's pilots must be the first pair or the second")
    training_rows = numerology.training_symbols * numerology.rows_per_symbol
    return {
        "training": rows_at(known.training, training_rows),
        "rotation": rows_at(known.rotation, 1),
        "pilots": pointer(known.pilots, np.float32, (rows,)),
        "pilot_column": known.pilot_column,
    }


class Modulator:
    """Turns the rows of `grid` as they then are into `samples`, for the sender whose `turn` it is
    among so many. `sending` is for C's `modulate`, and good while this object lives."""

    def __init__(
        self,
        numerology: Dimensions,
        known: Known,
        grid: Grid,
        samples: Samples,
        senders: int = 1,
        turn: int = 0,
    ) -> None:
        if not 0 <= turn < senders <= 2:
            raise ValueError(f"there is no turn {turn} among {senders} senders")
        length = numerology.burst_samples(senders, len(grid))
        # Kept, because the C structure does not keep alive what it points to.
        self._fields = {
            "numerology": _numerology_fields(numerology),
            "signature": _signature_fields(numerology, known, len(grid)),
            "senders": senders,
            "turn": turn,
            "rows": len(grid),
            "grid": rows_at(grid, len(grid)),
            "samples": pointer(samples, np.complex64, (length,), out=True),
        }
        self.sending = ffi.new("sending_t *", self._fields)

    def modulate(self, frequency: float, rms: float) -> None:
        kernels.modulate(self.sending, frequency, rms)


def correlate(samples: Samples, pattern: Samples, score: Floats) -> None:
    lags = len(score)
    if not 0 < len(pattern) <= 2 * FFT_SIZES[-1]:
        raise ValueError(f"a pattern of {len(pattern)} samples is no training")
    kernels.correlate(
        pointer(samples, np.complex64, (lags + len(pattern) - 1,)),
        lags,
        pointer(pattern, np.complex64, (len(pattern),)),
        len(pattern),
        pointer(score, np.float32, (lags,), out=True),
    )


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
    """Hears bursts of one length: `grid` gets the rows, and each sender's `channels` as many.

    Those are scaled so that the noise on every tone has a variance of 1. `burst` is for C's `hear`,
    and good while this object lives.
    """

    def __init__(
        self, numerology: Dimensions, senders: Sequence[Known], grid: Grid, channels: Sequence[Grid]
    ) -> None:
        rows = len(grid)
        if len(senders) not in (1, 2):
            raise ValueError(f"a burst cannot have {len(senders)} senders")
        dimensions = _numerology_fields(numerology)
        floats = kernels.hear_scratch(ffi.new("numerology_t *", dimensions), rows)
        arrivals = [
            {
                "signature": _signature_fields(numerology, known, rows),
                "channels": rows_at(own, rows, out=True),
            }
            for known, own in zip(senders, channels, strict=True)
        ]
        # Kept, because the C structure does not keep alive what it points to.
        self._fields = {
            "numerology": dimensions,
            "senders": len(senders),
            "rows": rows,
            "scratch": _scratch.at_least(floats),
            "grid": rows_at(grid, rows, out=True),
            "arrivals": arrivals,
        }
        self.burst = ffi.new("burst_t *", self._fields)
        self._found = [self.burst.arrivals[index] for index in range(len(senders))]
        self._margin = numerology.margin
        self._stretch_samples = numerology.burst_samples(len(senders), rows) + 2 * self._margin
        #: The last that was checked. A radio may bring every window in the same array.
        self._samples: Samples | None = None

    def stretch(self, samples: Samples, due: int) -> Any:
        """The address that C's `hear` takes, for a burst that starts about at samples[due]."""
        if samples is not self._samples:
            self._floats = pointer(samples, np.complex64, (len(samples),))
            self._samples, self._last_first = samples, len(samples) - self._stretch_samples
        first = due - self._margin
        if not 0 <= first <= self._last_first:
            raise ValueError(f"a burst at {due} does not lie within {len(samples)} samples")
        return self._floats + 2 * first

    def hear(self, samples: Samples, due: int, frequency: float = 0.0) -> list[Estimate | None]:
        """The burst that starts about at samples[due], near `frequency`."""
        kernels.hear(self.burst, self.stretch(samples, due), frequency)
        return self.estimates()

    def estimates(self) -> list[Estimate | None]:
        """Of the last burst heard. None for the silent."""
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
