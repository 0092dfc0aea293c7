"""One SNR for a channel whose tones differ: that of a flat channel on which a code does as well.

Each function takes linear SNRs [..., tones], and a modulation as its bits a tone.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

Snrs = NDArray[np.float64]

#: About the inverse of each modulation's least squared distance, as an error event sees it.
_BETAS = {1: 0.9, 2: 1.8, 4: 7.0, 6: 30.0, 8: 120.0}
_GRID_DB = np.arange(-30.0, 40.5, 1.0)


def by_error_events(snrs: Snrs, bits_per_tone: int) -> Snrs:
    """For a convolutional code, whose errors are short.

    The chance of one error event is at most the product of exp(-SNR / beta) over its bits' tones,
    so the flat channel that has the same mean of that term has the same bound.
    """
    beta, least = _BETAS[bits_per_tone], snrs.min(axis=-1)
    return np.asarray(least - beta * np.log(np.exp((least[..., None] - snrs) / beta).mean(axis=-1)))


def by_information(snrs: Snrs, bits_per_tone: int) -> Snrs:
    """For a code near capacity, which needs only enough mutual information over the whole block."""
    grid_db, information = _information(bits_per_tone)
    mean = np.interp(10 * np.log10(snrs), grid_db, information).mean(axis=-1)
    # Beyond the table every tone is as good as perfect, and the worst of them says the most.
    return np.asarray(
        np.maximum(10 ** (np.interp(mean, information, grid_db) / 10), snrs.min(axis=-1))
    )


@cache
def _information(bits_per_tone: int) -> tuple[Snrs, Snrs]:
    """The mutual information of one axis of the constellation, for as long as it still rises.

    With levels x and unit noise n, it is log2 M - E log2 sum over x' of exp(n^2 - (n + x - x')^2),
    by Gauss and Hermite's quadrature.
    """
    count, axes = 2 ** ((bits_per_tone + 1) // 2), min(bits_per_tone, 2)
    levels = np.arange(1.0 - count, count, 2)
    levels /= np.sqrt(axes * np.mean(levels**2))
    noise, weights = np.polynomial.hermite.hermgauss(24)
    gaps = 10 ** (_GRID_DB / 20)[:, None, None, None] * np.subtract.outer(levels, levels)[..., None]
    confusion = np.log2(np.exp(noise**2 - (noise + gaps) ** 2).sum(axis=2))
    lost = (confusion @ weights).mean(axis=1) / np.sqrt(np.pi)
    rising = lost > 1e-5
    return _GRID_DB[rising], np.log2(count) - lost[rising]
