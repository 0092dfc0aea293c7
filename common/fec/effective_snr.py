"""One SNR for a channel whose tones differ: that of a flat channel on which a code does as well.

Each function takes linear SNRs [moments, senders, tones]. For each moment it gives a row in dB: the
weaker sender's effective SNR for each modulation, the gap between the senders, and the standard
deviation across the tones.
"""

from functools import cache

import numpy as np

from c_kernels import effective_snr
from c_kernels.effective_snr import Doubles
from c_kernels.native import Floats
from c_kernels.qam import ORDERS

#: About the inverse of each modulation's least squared distance, as an error event sees it.
_BETAS = {1: 0.9, 2: 1.8, 4: 7.0, 6: 30.0, 8: 120.0}
_GRID_DB = np.arange(-30.0, 40.5, 1.0)


def by_error_events(snrs: Floats) -> Doubles:
    """For a convolutional code, whose errors are short.

    The chance of one error event is at most the product of exp(-SNR / beta) over its bits' tones,
    so the flat channel that has the same mean of that term has the same bound.
    """
    return effective_snr.by_error_events(snrs, np.array([_BETAS[bits] for bits in ORDERS]))


def by_information(snrs: Floats) -> Doubles:
    """For a code near capacity, which needs only enough mutual information over the whole block."""
    return effective_snr.by_information(snrs, _curves(), _GRID_DB[0])


@cache
def _curves() -> Doubles:
    return np.array([_information(bits) for bits in ORDERS])


def _information(bits_per_tone: int) -> Doubles:
    """The mutual information of one axis of the constellation, kept level once it is all there.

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
    return np.asarray(np.log2(count) - np.maximum(lost, lost[lost > 1e-5].min()))
