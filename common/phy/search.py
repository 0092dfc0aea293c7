"""Finds a sender's training where its time, or its time and frequency, are unknown."""

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Floats, Samples
from common.phy.numerology import Numerology
from common.phy.waveform import Signature

#: The search at any frequency matches no more samples of the training, which bounds its cost.
_MOST_MATCHED = 640
#: The frequency is found to this part of the tones' spacing.
_STEPS_A_TONE = 32


class Searcher:
    """For a sender alone, or for the one whose `turn` it is among so many `senders`."""

    def __init__(
        self,
        signature: Signature,
        numerology: Numerology,
        max_lags: int,
        senders: int = 1,
        turn: int = 0,
    ) -> None:
        samples = np.zeros(numerology.burst_samples(senders, 0), np.complex64)
        known, no_rows = signature.known(numerology, 0), ofdm.new_grid(0)
        self._modulator = ofdm.Modulator(numerology, known, no_rows, samples, senders, turn)
        #: Where in the burst this sender's training starts.
        self.offset = turn * (len(samples) - numerology.training_samples)
        self._training = samples[self.offset :][: numerology.training_samples]
        self._spectrum_points = _STEPS_A_TONE * numerology.fft_size * numerology.training_symbols
        self._score = np.zeros(max_lags, np.float32)

    def _pattern(self, frequency: float) -> Samples:
        self._modulator.modulate(frequency, 1.0)
        return self._training

    def scores(self, samples: Samples, frequency: float = 0.0) -> Floats:
        """For each start, the share of the energy there that is the training, near `frequency`."""
        score = self._score[: len(samples) - len(self._training) + 1]
        ofdm.correlate(samples, self._pattern(frequency), score)
        return score

    @np.errstate(all="ignore")  # Samples that are not finite merely give a start that fails.
    def acquire(self, samples: Samples) -> tuple[int, float]:
        """The likeliest start and frequency, at any frequency. The caller must verify them.

        A frequency offset adds only a constant phase to the products of neighbouring samples, so
        one correlation of those serves for all offsets.
        """
        pattern = self._pattern(0.0)
        samples = samples - samples.mean()
        products = samples[1:] * samples[:-1].conj()
        expected = (pattern[1:] * pattern[:-1].conj())[:_MOST_MATCHED]
        score = self._score[: len(samples) - len(pattern)]
        matched = products[: len(score) + len(expected) - 1]
        ofdm.correlate(matched, expected - expected.mean(), score)
        start = int(score.argmax())
        tone = samples[start : start + len(pattern)] * pattern.conj()
        peak = np.abs(np.fft.fft(tone, self._spectrum_points)).argmax()
        return start, float(np.fft.fftfreq(self._spectrum_points)[peak])
