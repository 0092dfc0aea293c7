"""A link's paths: their delays and mean powers, standing still or fading."""

import functools
import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from c_kernels.channel import MAX_PATHS, SCATTERERS, PathDelays, PathGains, Scatterers
from c_kernels.native import Samples
from c_kernels.ofdm import ROW_COLUMNS, TONES
from common.config.convert import SettingError
from common.config.schema import AirSettings
from pncb.air.profiles import (
    LTE_PROFILES,
    TDL_PROFILES,
    TDL_SIGHT_DOPPLER,
    PathTable,
    delay_spread_ns,
)

#: The exponential profile ends where less than this share of the power is left.
_TAIL_POWER = 3e-4
#: Straight lines between gains this many Doppler cycles apart are true to -65 dB.
_KNOT_CYCLES = 0.01
#: Knots worked out before those asked for, which the other direction may want; and after them,
#: for the next windows.
_KNOTS_BEFORE, _KNOTS_AFTER = 16, 240
#: Moments at which a stretch of time is looked at for its mean gain.
_MEAN_POINTS = 64
_ROWS_AT_ONCE = 4096


class Delays:
    """When each path arrives, in samples after the first."""

    def __init__(self, samples: NDArray[np.float64]) -> None:
        self.for_kernel = PathDelays.of(samples)
        self.longest = self.for_kernel.max_delay
        self._responses = np.exp(-2j * np.pi * np.outer(samples, TONES / ROW_COLUMNS))

    def tone_gains(self, rows: NDArray[Any]) -> NDArray[np.float64]:
        """For each row of the paths' gains, the mean power gain over the occupied tones."""
        pieces = (rows[n : n + _ROWS_AT_ONCE] for n in range(0, len(rows), _ROWS_AT_ONCE))
        return np.concatenate([np.mean(np.abs(p @ self._responses) ** 2, axis=1) for p in pieces])


class Paths(Protocol):
    delays: Delays

    def gains(self, air_samples: float, length: int) -> tuple[PathGains, float]:
        """Gains that cover `length` samples from this air time, and where in them it falls."""

    def mean_gain(self, air_samples: float, length: int) -> float:
        """The power gain, averaged over the occupied tones and `length` samples from this time."""


class Profile:
    """Scattered paths with mean `powers`, and a line of sight that arrives with the first.

    Without `delays`, in samples, the paths are one sample apart. `rician_k` is the line of sight's
    power over that of all scattered paths. `sight_doppler` is its Doppler shift as a share of the
    largest; without one, it comes from any direction.
    """

    def __init__(
        self,
        powers: NDArray[np.float64],
        delays: NDArray[np.float64] | None = None,
        rician_k: float = 0.0,
        sight_doppler: float | None = None,
    ) -> None:
        self.powers = powers / (1 + rician_k)
        self.line_of_sight = math.sqrt(rician_k / (1 + rician_k))
        self.sight_doppler = sight_doppler
        self.delays = Delays(np.arange(0.0, len(powers)) if delays is None else delays)

    @classmethod
    def of(cls, air: AirSettings, sample_rate: float) -> "Profile":
        rician_k = 0.0 if air.rician_k_db is None else 10 ** (air.rician_k_db / 10)
        if air.profile is None:
            return cls(power_profile(air.delay_spread_ns * 1e-9 * sample_rate), None, rician_k)
        if air.profile in TDL_PROFILES:
            return _tapped_delay_line(air.profile, air, sample_rate)
        delays_ns, powers = _columns(LTE_PROFILES[air.profile])
        return cls(powers / powers.sum(), delays_ns * 1e-9 * sample_rate, rician_k)

    def draw(self, rng: np.random.Generator) -> Samples:
        """Gains for the paths, scaled so that the occupied tones' mean gain is exactly 1."""
        count = len(self.powers)
        gains = np.sqrt(self.powers) * (rng.normal(size=count) + 1j * rng.normal(size=count))
        if self.line_of_sight:  # The scattered paths were drawn at twice their power.
            gains[0] += math.sqrt(2) * self.line_of_sight * np.exp(2j * np.pi * rng.random())
        return np.asarray(
            gains / math.sqrt(self.delays.tone_gains(gains[None, :])[0]), np.complex64
        )


def _tapped_delay_line(name: str, air: AirSettings, sample_rate: float) -> Profile:
    """TR 38.901: scaled in delay as in clause 7.7.3, after any change of K factor as in 7.7.6."""
    table = TDL_PROFILES[name]
    delays, powers = _columns(table.paths)
    sight = 0.0 if table.line_of_sight_db is None else 10 ** (table.line_of_sight_db / 10)
    rician_k, powers = sight / float(powers.sum()), powers / powers.sum()
    if air.rician_k_db is not None:
        rician_k = 10 ** (air.rician_k_db / 10)
        shares = powers / (1 + rician_k)  # The line of sight, at 0, adds to neither moment.
        delays /= math.sqrt(shares @ delays**2 - (shares @ delays) ** 2)
    spread_ns = delay_spread_ns(air)
    delays *= spread_ns * 1e-9 * sample_rate
    if delays.max() > MAX_PATHS - 1:
        most_ns = spread_ns * (MAX_PATHS - 1) / delays.max()
        given = "sample rate" if air.rician_k_db is None else "sample rate and air.rician_k_db"
        raise SettingError(
            ("air", "delay_spread_ns"),
            f"{name} would last over {MAX_PATHS - 1} samples: at this {given} the most is "
            f"{math.floor(most_ns)} ns",
        )
    return Profile(powers, delays, rician_k, TDL_SIGHT_DOPPLER)


def _columns(paths: PathTable) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The delays, and the powers as ratios."""
    delays, powers_db = np.array(paths, np.float64).T
    return delays, 10 ** (powers_db / 10)


def power_profile(delay_spread_samples: float) -> NDArray[np.float64]:
    """Mean powers r^k that sum to 1, with r such that the RMS delay spread is sqrt(r) / (1 - r)."""
    ratio = (2 * delay_spread_samples / (1 + math.hypot(1, 2 * delay_spread_samples))) ** 2
    paths = math.ceil(math.log(_TAIL_POWER) / math.log(ratio)) if ratio else 1
    powers = ratio ** np.arange(min(paths, MAX_PATHS), dtype=np.float64)
    return powers / float(powers.sum())


@functools.lru_cache(maxsize=8)
def _exponential(delay_spread_samples: float) -> Profile:
    return Profile(power_profile(delay_spread_samples))


def draw_taps(delay_spread_samples: float, rng: np.random.Generator) -> Samples:
    """One draw of paths a sample apart, scaled so that the occupied tones' mean gain is exactly 1.

    Without delay spread that is one tap of random phase.
    """
    return _exponential(float(delay_spread_samples)).draw(rng)


class FixedPaths:
    def __init__(self, profile: Profile, rng: np.random.Generator) -> None:
        self.delays = profile.delays
        self._gains = PathGains.of(profile.draw(rng)[None, :], delays=self.delays.for_kernel)

    def gains(self, air_samples: float, length: int) -> tuple[PathGains, float]:
        return self._gains, 0.0

    def mean_gain(self, air_samples: float, length: int) -> float:
        return 1.0


class MovingPaths:
    """Paths whose gains are worked out at evenly spaced times, the knots, a stretch at a time."""

    def __init__(self, knot_samples: float, delays: Delays) -> None:
        self.knot_samples, self.delays = knot_samples, delays
        self._start = self._stop = 0.0

    def rows(self, first_knot: int, knots: int) -> Samples:
        """A row of the paths' gains for each knot. Knot 0 is at air time 0."""
        raise NotImplementedError

    def gains(self, air_samples: float, length: int) -> tuple[PathGains, float]:
        if not self._start <= air_samples < self._stop - length:
            first = math.floor(air_samples / self.knot_samples) - _KNOTS_BEFORE
            knots = math.ceil(length / self.knot_samples) + _KNOTS_BEFORE + _KNOTS_AFTER
            rows = self.rows(first, knots)
            self._gains = PathGains.of(rows, self.knot_samples, self.delays.for_kernel)
            self._start = first * self.knot_samples
            self._stop = (first + knots - 1) * self.knot_samples
        return self._gains, air_samples - self._start

    def mean_gain(self, air_samples: float, length: int) -> float:
        times = air_samples + length * (np.arange(_MEAN_POINTS) + 0.5) / _MEAN_POINTS
        first = math.floor(air_samples / self.knot_samples)
        shares, knots = np.modf(times / self.knot_samples - first)
        rows, before = self.rows(first, int(knots[-1]) + 2), knots.astype(int)
        gains = rows[before] + shares[:, None] * (rows[before + 1] - rows[before])
        return float(np.mean(self.delays.tone_gains(gains)))


class FadingPaths(MovingPaths):
    """Clarke's model: each path is a sum of equal scatterers from all around. Unit mean gain.

    The line of sight is one more wave, from a direction of its own.
    """

    def __init__(
        self, profile: Profile, doppler_per_sample: float, rng: np.random.Generator
    ) -> None:
        knot_samples = _KNOT_CYCLES / max(doppler_per_sample, 1e-15)
        super().__init__(knot_samples, profile.delays)
        doppler_per_knot = doppler_per_sample * knot_samples
        shape = (len(profile.powers), SCATTERERS)
        angles = np.pi * (np.arange(SCATTERERS) + rng.random(shape)) / SCATTERERS
        amplitudes = np.sqrt(profile.powers / SCATTERERS).astype(np.float32)
        self._scatterers = Scatterers(
            amplitudes, rng.random(shape), doppler_per_knot * np.cos(angles)
        )
        self._sight = profile.line_of_sight
        self._sight_cycles = rng.random()
        sight_doppler = profile.sight_doppler
        if sight_doppler is None:
            sight_doppler = math.cos(math.pi * rng.random())
        self._sight_cycles_per_knot = doppler_per_knot * sight_doppler

    def rows(self, first_knot: int, knots: int) -> Samples:
        rows = self._scatterers.rows(first_knot, knots)
        if self._sight:
            times = np.arange(first_knot, first_knot + knots)
            cycles = self._sight_cycles + times * self._sight_cycles_per_knot
            rows[:, 0] += self._sight * np.exp(2j * np.pi * cycles)
        return rows
