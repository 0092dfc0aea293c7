"""From a burst's tones and channels to what is drawn, for the live page and for a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.ofdm import DATA_TONES, ROW_COLUMNS, TONES, USED_TONES
from common.errors import UsageError
from common.phy import constellation
from common.phy.numerology import Numerology

Complexes = NDArray[np.complex64]
Reals = NDArray[np.float64]

#: Of each column of `tones`, on the whole band.
SUBCARRIERS: list[int] = TONES[:DATA_TONES].tolist()
SENDER_NAMES = {"basestation": "base station", "ue": "UE"}
MODULATIONS = {1: "BPSK", 2: "QPSK", 4: "16-QAM", 6: "64-QAM", 8: "256-QAM"}
_MAX_POINTS = 1500
#: Two tones share a picture if that moves a point by less than half of the noise's RMS, or by less
#: than can be seen.
_NOISE_SHARE, _INVISIBLE = 0.5, 0.02
_SPECTRUM_BINS = 2 * ROW_COLUMNS


@dataclass(frozen=True, eq=False)
class BurstTones:
    """tones = the sum over the senders of channel * point, plus noise of variance 1."""

    bits_per_tone: int
    tones: Complexes  # [rows, data tones]
    channels: dict[str, Complexes]  # Likewise, for "basestation", "ue" or both.
    samples: Complexes  # Of the symbols that hold those rows, or the first of them.
    #: Each column's place in the band, in 64ths of the sample rate.
    subcarriers: list[float] = field(default_factory=lambda: list(SUBCARRIERS), kw_only=True)


class Constellation(NamedTuple):
    received: Complexes
    #: For each of those, an index into `labels`, from the nearest expected point.
    groups: NDArray[np.intp]
    labels: list[str]
    expected: Complexes
    subcarrier: float | None  # None where every tone has the same constellation.
    title: str
    caption: str


def subcarriers_of(numerology: Numerology) -> list[float]:
    if numerology.parts == 1:
        return list(SUBCARRIERS)
    middles = numerology.tones.reshape(USED_TONES, -1).mean(axis=1)
    ranks = [tone + USED_TONES // 2 - (tone > 0) for tone in SUBCARRIERS]
    return [float(middles[rank]) * ROW_COLUMNS / numerology.fft_size for rank in ranks]


def check_subcarrier(subcarrier: int | None) -> None:
    if subcarrier is not None and subcarrier not in SUBCARRIERS:
        first, last = min(SUBCARRIERS), max(SUBCARRIERS)
        unused = ", ".join(str(k) for k in range(first, last) if k not in SUBCARRIERS)
        raise UsageError(
            f"tone {subcarrier} carries no data: choose from {first} to {last}, but not {unused}"
        )


def constellation_of(
    burst: BurstTones, subcarrier: int | None = None, earlier: Sequence[BurstTones] = ()
) -> Constellation:
    """Divided by the stronger sender's channel, a collision is a + ratio * b. The ratio of the
    channels differs from tone to tone and drifts in time, so only those values are shown whose
    ratio is that of `subcarrier` in mid-burst: by default, of the clearest one. Those are few,
    so `earlier` bursts of the same kind add theirs. On a part of the band, the burst's nearest
    tone stands for `subcarrier`."""
    check_subcarrier(subcarrier)
    places = burst.subcarriers
    asked = None if subcarrier is None else int(np.abs(np.subtract(places, subcarrier)).argmin())
    points = constellation.points(burst.bits_per_tone)
    modulation = MODULATIONS[burst.bits_per_tone]
    middle = len(burst.tones) // 2
    names = sorted(burst.channels, key=lambda name: -np.abs(burst.channels[name]).mean())
    if len(names) == 2:
        burst = _joined(burst, earlier)
    stronger = np.where(burst.channels[names[0]] == 0, 1, burst.channels[names[0]])
    equalised = np.asarray(burst.tones / stronger, np.complex64)
    if len(names) == 1:
        shown = equalised if asked is None else equalised[:, asked]
        received = _thinned(shown.ravel())
        where = "Every tone" if asked is None else _tone_in_words(places[asked], subcarrier)
        return Constellation(
            received,
            np.zeros(len(received), np.intp),
            ["received"],
            points,
            None if asked is None else places[asked],
            f"The {SENDER_NAMES[names[0]]} alone, in {modulation}",
            f"{where}, divided by its channel.",
        )

    ratios = burst.channels[names[1]] / stronger
    numbers = np.arange(len(points))
    xors = _leading_bits((numbers[:, None] ^ numbers).ravel(), burst.bits_per_tone)
    gains = np.abs(stronger[middle])
    if (column := asked) is None:
        column = int(np.argmax(gains * _least_distances(points, ratios[middle])))
    tolerance = max(_NOISE_SHARE / gains[column], _INVISIBLE)
    agrees = np.abs(ratios - ratios[middle, column]) <= tolerance
    agrees &= np.abs(np.log2(np.abs(stronger) / gains[column])) < 0.5  # The same noise, to 3 dB.
    received = _thinned(equalised[agrees])
    expected = (points[:, None] + ratios[middle, column] * points).ravel()
    width = min(burst.bits_per_tone, 2)
    return Constellation(
        received,
        xors[np.abs(received[:, None] - expected).argmin(axis=1)],
        [f"XOR {value:0{width}b}" for value in range(1 << width)],
        expected,
        places[column],
        f"The collision: {modulation} + {modulation}",
        f"{_tone_in_words(places[column], subcarrier)} in mid-burst, and "
        "any tone while its two channels have that same ratio. "
        f"Divided by the {SENDER_NAMES[names[0]]}'s channel. "
        f"Colour: the XOR of the nearest pair{' (first bits of I and Q)' * (len(points) > 4)}.",
    )


def channel_snrs_db(burst: BurstTones, sender: str) -> tuple[list[float], Reals]:
    """The subcarriers in rising order, and the burst's mean SNR on each."""
    powers = np.mean(np.abs(burst.channels[sender]) ** 2, axis=0)
    return sorted(burst.subcarriers), _decibels(powers[np.argsort(burst.subcarriers)])


def spectrum_db(samples: Complexes, sample_rate: float) -> tuple[Reals, Reals]:
    """Megahertz from the carrier, and Welch's estimate relative to its peak."""
    bins = min(_SPECTRUM_BINS, len(samples))
    segments = np.lib.stride_tricks.sliding_window_view(samples, bins)[:: bins // 2]
    power = np.mean(np.abs(np.fft.fft(segments * np.hanning(bins))) ** 2, axis=0)
    levels_db = _decibels(np.fft.fftshift(power))
    return np.fft.fftshift(np.fft.fftfreq(bins, 1e6 / sample_rate)), levels_db - levels_db.max()


def _tone_in_words(shown: float, asked: int | None) -> str:
    if asked is None:
        return f"Tone {shown:g} (the clearest)"
    return f"Tone {shown:g}" + f" (this burst's nearest to {asked})" * (shown != asked)


def _joined(first: BurstTones, others: Sequence[BurstTones]) -> BurstTones:
    kind = first.bits_per_tone, first.channels.keys()
    bursts = [first, *(b for b in others if (b.bits_per_tone, b.channels.keys()) == kind)]
    channels = {name: np.vstack([b.channels[name] for b in bursts]) for name in first.channels}
    tones = np.vstack([burst.tones for burst in bursts])
    return replace(first, tones=tones, channels=channels)


def _decibels(power: NDArray[np.floating]) -> Reals:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30)), np.float64)


def _leading_bits(numbers: NDArray[np.intp], bits: int) -> NDArray[np.intp]:
    """The first bit of I, and then the first of Q if there is one."""
    if bits == 1:
        return numbers
    on_i, on_q = (numbers >> (bits - 1)) & 1, (numbers >> (bits // 2 - 1)) & 1
    return np.asarray(2 * on_i + on_q)


def _least_distances(points: Complexes, ratios: NDArray[np.complexfloating]) -> Reals:
    """For each ratio, between the sums a + ratio * b of two different pairs of points."""
    steps = np.unique(np.round(points[:, None] - points, 4))
    step_a, step_b = np.meshgrid(steps, steps)
    differs = (step_a != 0) | (step_b != 0)
    return np.asarray(np.abs(step_a[differs] + ratios[:, None] * step_b[differs]).min(axis=1))


def _thinned(values: Complexes) -> Complexes:
    """Evenly, and not by a whole step, which could fall on the same few tones in every symbol."""
    kept = np.linspace(0, len(values) - 1, min(len(values), _MAX_POINTS)).astype(int)
    return np.asarray(values[kept])
