"""Paths one sample apart with an exponential power profile: standing still, or fading."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels.channel import MAX_PATHS, PathGains
from c_kernels.native import Samples
from c_kernels.ofdm import FFT_SIZE, TONES

_OCCUPIED_TONES = TONES / FFT_SIZE
#: The profile ends where less than this share of the power is left.
_TAIL_POWER = 3e-4
_SCATTERERS = 32
#: Straight lines between gains this many Doppler cycles apart are true to -65 dB.
_KNOT_CYCLES = 0.01
#: Knots worked out to either side of those asked for, which the next windows will want.
_SPARE_KNOTS = 16


def power_profile(delay_spread_samples: float) -> NDArray[np.float64]:
    """Mean powers r^k that sum to 1, with r such that the RMS delay spread is sqrt(r) / (1 - r)."""
    ratio = (2 * delay_spread_samples / (1 + math.hypot(1, 2 * delay_spread_samples))) ** 2
    paths = math.ceil(math.log(_TAIL_POWER) / math.log(ratio)) if ratio else 1
    powers = ratio ** np.arange(min(paths, MAX_PATHS), dtype=np.float64)
    return powers / float(powers.sum())


def draw_taps(delay_spread_samples: float, rng: np.random.Generator) -> Samples:
    """One draw of the paths, scaled so that the occupied tones' mean gain is exactly 1.

    Without delay spread that is one tap of random phase.
    """
    powers = power_profile(delay_spread_samples)
    taps = np.sqrt(powers) * (rng.normal(size=len(powers)) + 1j * rng.normal(size=len(powers)))
    response = np.exp(-2j * np.pi * np.outer(_OCCUPIED_TONES, np.arange(len(taps)))) @ taps
    return np.asarray(taps / np.sqrt(np.mean(np.abs(response) ** 2)), np.complex64)


class FixedPaths:
    def __init__(self, delay_spread_samples: float, rng: np.random.Generator) -> None:
        self._gains = PathGains.of(draw_taps(delay_spread_samples, rng)[None, :])
        self.count = self._gains.paths

    def gains(self, air_samples: float, length: int) -> tuple[PathGains, float]:
        return self._gains, 0.0


class RayleighPaths:
    """Clarke's model: each path is a sum of equal scatterers from all around. Unit mean gain."""

    def __init__(
        self, delay_spread_samples: float, doppler_per_sample: float, rng: np.random.Generator
    ) -> None:
        powers = power_profile(delay_spread_samples)
        self.count = len(powers)
        self.knot_samples = _KNOT_CYCLES / max(doppler_per_sample, 1e-15)
        shape = (self.count, _SCATTERERS)
        angles = np.pi * (np.arange(_SCATTERERS) + rng.random(shape)) / _SCATTERERS
        self._radians_per_sample = 2 * np.pi * doppler_per_sample * np.cos(angles)
        self._phases = 2 * np.pi * rng.random(shape)
        self._amplitudes = np.sqrt(powers / _SCATTERERS)
        self._start = self._stop = 0.0

    def gains(self, air_samples: float, length: int) -> tuple[PathGains, float]:
        """Gains that cover `length` samples from this air time, and where in them it falls."""
        if not self._start <= air_samples < self._stop - length:
            first = math.floor(air_samples / self.knot_samples) - _SPARE_KNOTS
            knots = math.ceil(length / self.knot_samples) + 2 * _SPARE_KNOTS
            times = self.knot_samples * np.arange(first, first + knots)
            self._gains = PathGains.of(self.at(times), self.knot_samples)
            self._start, self._stop = float(times[0]), float(times[-1])
        return self._gains, air_samples - self._start

    def at(self, times: NDArray[np.floating[Any]]) -> Samples:
        """A row of gains for each air time, in samples."""
        waves = np.exp(1j * (times[:, None, None] * self._radians_per_sample + self._phases))
        return np.asarray(waves.sum(axis=2) * self._amplitudes, np.complex64)


Paths = FixedPaths | RayleighPaths
