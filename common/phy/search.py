"""Finds a sender's training where its time, or its time and frequency, are unknown."""

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Floats, Samples
from c_kernels.ofdm import TRAINING_SAMPLES
from common.phy.numerology import Numerology
from common.phy.transmitter import Training
from common.phy.waveform import Signature

_SPECTRUM_POINTS = 4096


class Searcher:
    def __init__(self, signature: Signature, numerology: Numerology, max_lags: int) -> None:
        self._pattern = Training(signature, numerology)
        self._score = np.zeros(max_lags, np.float32)

    def scores(self, samples: Samples, frequency: float = 0.0) -> Floats:
        """For each start, the share of the energy there that is the training, near `frequency`."""
        score = self._score[: len(samples) - TRAINING_SAMPLES + 1]
        ofdm.correlate(samples, self._pattern.modulate(frequency), score)
        return score

    @np.errstate(all="ignore")  # Samples that are not finite merely give a start that fails.
    def acquire(self, samples: Samples) -> tuple[int, float]:
        """The likeliest start and frequency, at any frequency. The caller must verify them.

        A frequency offset adds only a constant phase to the products of neighbouring samples, so
        one correlation of those serves for all offsets.
        """
        pattern = self._pattern.modulate()
        samples = samples - samples.mean()
        products = samples[1:] * samples[:-1].conj()
        expected = np.roll(pattern, -1) * pattern.conj()
        score = self._score[: len(products) - TRAINING_SAMPLES + 1]
        ofdm.correlate(products, expected - expected.mean(), score)
        start = int(score.argmax())
        tone = samples[start : start + TRAINING_SAMPLES] * pattern.conj()
        peak = np.abs(np.fft.fft(tone, _SPECTRUM_POINTS)).argmax()
        return start, float(np.fft.fftfreq(_SPECTRUM_POINTS)[peak])
