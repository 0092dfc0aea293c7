"""Splits what a receiver hears in one channel into noise, steady carriers and passing signals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Samples
from c_kernels.ofdm import USED_TONES
from common.radio.interface import OCCUPIED_BAND

_BINS = 128
_SPECTRA_PER_INTERVAL = 32
#: What is always there is taken from each bin's quietest intervals, which passing signals spare.
#: For noise, that quantile is this share of the mean: chi-squared with 64 degrees of freedom.
_QUIET_QUANTILE, _QUIET_SHARE_OF_MEAN = 0.1, 0.781
#: A bin with a carrier stands this far above the floor, and a busy interval above the quiet ones.
_CARRIER_RATIO, _BUSY_RATIO = 4.0, 2.0
#: Far below any converter's noise. It keeps the logarithm of silence finite.
_LEAST_POWER = 1e-15

Powers = NDArray[np.float32]


class Spur(NamedTuple):
    offset_hz: float
    level_dbfs: float
    #: Against the noise on one OFDM tone, which is what it competes with.
    above_tone_noise_db: float


class Channel(NamedTuple):
    """Levels are powers in the band that a burst fills, in dB relative to full scale."""

    floor_dbfs: float
    spurs: list[Spur]
    busy_share: float
    busy_dbfs: float | None


def analyse(captures: list[Samples], sample_rate: float) -> Channel:
    """The captures are in order, and there may be gaps between them."""
    offsets_hz = np.fft.fftshift(np.fft.fftfreq(_BINS, 1 / sample_rate))
    in_band = np.abs(offsets_hz) <= OCCUPIED_BAND * sample_rate / 2
    power = _by_interval(np.concatenate([_spectra(capture) for capture in captures]))[:, in_band]
    quiet = np.quantile(power, _QUIET_QUANTILE, axis=0)
    steady = quiet / _QUIET_SHARE_OF_MEAN
    bin_floor = float(np.median(steady))
    floor = bin_floor * OCCUPIED_BAND * _BINS
    typical = np.median(power, axis=0)
    spurs = []
    for bins in _runs(steady > _CARRIER_RATIO * bin_floor):
        excess = typical[bins] - bin_floor
        offset_hz = float(np.average(offsets_hz[in_band][bins], weights=excess))
        level = float(excess.sum())
        spurs.append(Spur(offset_hz, _db(level), _db(level / (floor / USED_TONES))))
    is_busy = (power / steady).mean(axis=1) > _BUSY_RATIO
    busy_dbfs = _db(float((power[is_busy] - quiet).sum(axis=1).mean())) if is_busy.any() else None
    spurs.sort(key=lambda spur: -spur.level_dbfs)
    return Channel(_db(floor), spurs, float(is_busy.mean()), busy_dbfs)


def _spectra(capture: Samples) -> Powers:
    """Power by stretch of samples and by bin. The bins of a stretch add up to its mean power."""
    window = np.hanning(_BINS + 1)[:-1].astype(np.float32)
    stretches = capture[: len(capture) // _BINS * _BINS].reshape(-1, _BINS)
    # No tone lies at DC, so the receiver's own offset does no harm.
    spectra = np.fft.fft((stretches - capture.mean()) * window)
    power = (spectra.real**2 + spectra.imag**2) / (_BINS * (window**2).sum())
    return np.asarray(power, np.float32)


def _by_interval(spectra: Powers) -> Powers:
    whole = spectra[: len(spectra) // _SPECTRA_PER_INTERVAL * _SPECTRA_PER_INTERVAL]
    power = whole.reshape(-1, _SPECTRA_PER_INTERVAL, _BINS).mean(axis=1)
    return np.asarray(np.fft.fftshift(power, axes=1) + _LEAST_POWER, np.float32)


def _runs(is_set: NDArray[np.bool_]) -> list[slice]:
    edges = np.flatnonzero(np.diff(is_set, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _db(power: float) -> float:
    return 10 * math.log10(max(power, _LEAST_POWER))
