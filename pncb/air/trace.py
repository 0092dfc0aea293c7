"""A measured or ray-traced channel from an .npz file, played back and forth."""

import math
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels.channel import MAX_PATHS
from c_kernels.native import Samples
from common.config.convert import SettingError
from common.config.schema import Config
from common.errors import UsageError
from pncb.air.files import cached_until_changed
from pncb.air.multipath import Delays, MovingPaths

_MAX_BYTES = 256 << 20
_ARRAYS = ("time_s", "delay_s", "gain")
#: The file's times need not be evenly spaced, but knots are: this many in its median step.
_KNOTS_PER_STEP = 16
_MIN_KNOT_SAMPLES = 32
#: What zipfile and numpy raise for a damaged file.
_DAMAGED = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),
    *(tokenize.TokenError, SyntaxError, MemoryError, OverflowError),
)


class Trace:
    """Times and delays are in samples from the first. The occupied tones' mean gain is 1."""

    def __init__(self, path: str, sample_rate: float) -> None:
        """ValueError says what is wrong with the file."""
        time_s, delay_s, gain = _checked(*_read(path))
        self.times = (time_s - time_s[0]) * sample_rate
        # Rounded, so that a delay of whole samples is not taken to reach into the next.
        delays = np.round((delay_s - delay_s.min()) * sample_rate, 6)
        if delays.max() > MAX_PATHS - 1:
            raise ValueError(
                f"`delay_s` spans {np.ptp(delay_s):.3g} s, and at this sample rate the most is "
                f"{(MAX_PATHS - 1) / sample_rate:.3g} s"
            )
        self.delays = Delays(delays)
        gain = gain / np.abs(gain).max()
        power = self._mean_power(gain)
        if power < 1e-12:
            raise ValueError("the paths cancel on every tone")
        self._gains = (gain / math.sqrt(power)).astype(np.complex64)
        self.median_step = float(np.median(np.diff(self.times))) if len(gain) > 1 else 1e15

    def at(self, air_samples: NDArray[np.floating[Any]]) -> Samples:
        """A row of the paths' gains for each air time."""
        if len(self.times) == 1:
            return np.asarray(np.repeat(self._gains, len(air_samples), axis=0), np.complex64)
        length = self.times[-1]
        times = length - np.abs(air_samples % (2 * length) - length)
        after = np.searchsorted(self.times, times).clip(1, len(self.times) - 1)
        share = (times - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        before = self._gains[after - 1]
        return np.asarray(before + share[:, None] * (self._gains[after] - before), np.complex64)

    def _mean_power(self, gains: NDArray[Any]) -> float:
        """Over time. Along a straight line power is a parabola, so Simpson's rule is exact."""
        ends = self.delays.tone_gains(gains)
        if len(gains) == 1:
            return float(ends[0])
        middles = self.delays.tone_gains((gains[:-1] + gains[1:]) / 2)
        steps = (ends[:-1] + 4 * middles + ends[1:]) / 6
        return float(np.average(steps, weights=np.diff(self.times)))


class TracePaths(MovingPaths):
    def __init__(self, trace: Trace) -> None:
        super().__init__(max(trace.median_step / _KNOTS_PER_STEP, _MIN_KNOT_SAMPLES), trace.delays)
        self._trace = trace
        #: How long it takes to play once, forwards or backwards.
        self.pass_samples = float(trace.times[-1])

    def rows(self, first_knot: int, knots: int) -> Samples:
        return self._trace.at(self.knot_samples * np.arange(first_knot, first_knot + knots))


_load = cached_until_changed(Trace)


def traced_paths(config: Config) -> dict[tuple[str, str], TracePaths]:
    """By (sender, receiver), for the links that name a trace."""
    paths: dict[tuple[str, str], TracePaths] = {}
    for n, link in enumerate(config.air.link):
        if link.trace is not None:
            try:
                trace = _load(link.trace, config.sample_rate)
            except (ValueError, UsageError) as error:
                raise SettingError(("air", "link", n, "trace"), f"{link.trace}: {error}") from None
            paths |= dict.fromkeys(link.directions, TracePaths(trace))
    return paths


def _read(path: str) -> list[NDArray[Any]]:
    try:
        with zipfile.ZipFile(path) as archive:
            return [_read_array(archive, name) for name in _ARRAYS]
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror or error}") from None
    except _DAMAGED as error:
        raise ValueError(f"not a whole .npz file, as numpy.savez writes: {error}") from None


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    held = [member.removesuffix(".npy") for member in archive.namelist()]
    if f"{name}.npy" not in archive.namelist():
        raise ValueError(f"it needs the arrays {', '.join(_ARRAYS)}, and has {', '.join(held)}")
    if archive.getinfo(f"{name}.npy").file_size > _MAX_BYTES:
        raise ValueError(f"`{name}` is larger than {_MAX_BYTES >> 20} MB")
    with archive.open(f"{name}.npy") as file:
        try:
            array: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
        except ValueError as error:
            raise ValueError(f"`{name}` is not a whole array of numbers: {error}") from None
    if array.dtype.kind not in ("iufc" if name == "gain" else "iuf"):
        kind = "complex" if name == "gain" else "real"
        raise ValueError(f"`{name}` must hold {kind} numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` holds NaN or infinity")
    return array


def _checked(*arrays: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    time_s, delay_s, gain = arrays
    for name, array in (("time_s", time_s), ("delay_s", delay_s)):
        if array.ndim != 1 or not len(array):
            raise ValueError(f"`{name}` must be a list of values, but has the shape {array.shape}")
    if gain.shape != (len(time_s), len(delay_s)):
        raise ValueError(
            f"`gain` must have a row for each time and a column for each delay, "
            f"{(len(time_s), len(delay_s))}, but has the shape {gain.shape}"
        )
    present = gain.any(axis=0)  # Ray tracers pad with paths of no gain, at any delay.
    if not present.any():
        raise ValueError("`gain` is zero throughout")
    delay_s, gain = delay_s[present], gain[:, present]
    for name, array in (("time_s", time_s), ("delay_s", delay_s)):
        if np.abs(array).max() > 1e12:
            raise ValueError(f"`{name}` reaches {np.abs(array).max():.3g}: it must be in seconds")
    if len(delay_s) > MAX_PATHS:
        raise ValueError(f"it has {len(delay_s)} paths, and the most is {MAX_PATHS}")
    time_s = time_s.astype(np.float64)
    if len(stalls := np.flatnonzero(np.diff(time_s) < 1e-12)):
        raise ValueError(f"`time_s` must rise, but does not after index {stalls[0]}")
    return time_s, delay_s.astype(np.float64), gain.astype(np.complex128)
