"""The sounding reference signal, by which relays follow each UE's fades across the band.

It is one OFDM symbol, in which each UE has a comb: every nth tone. One comb stays empty, and shows
the noise.
"""

import math

import numpy as np

from c_kernels.native import Floats, Samples
from common.phy.numerology import Numerology
from common.phy.waveform import BURST_RMS

#: In one symbol. More take turns.
_MOST_UES = 16
#: A comb counts as sent if it beats the empty one by so many standard deviations, which noise does
#: about once in a thousand tries.
_DEVIATIONS = 3.3


class ProbeTones:
    """UEs are numbered from 0, and frequencies are in cycles a sample."""

    def __init__(self, numerology: Numerology, ues: int, subbands: int) -> None:
        self.samples = numerology.symbol_samples
        #: Each UE has its turn once in so many frames.
        self.period_frames = max(1, math.ceil(ues / _MOST_UES))
        self._numerology, self._ues, self._subbands = numerology, ues, subbands
        self._combs = math.ceil(ues / self.period_frames) + 1
        self._tones = numerology.tones
        self._waveforms: dict[int, Samples] = {}
        self._radians = 2j * np.pi * np.arange(self.samples)

        places = np.arange(len(self._tones))
        subband = places // len(numerology.part(0, subbands).tones)
        #: For each tone, its place in a table of [combs, subbands].
        self._cells = places % self._combs * subbands + subband
        self._scale = 1 / (np.bincount(self._cells) * numerology.fft_size**2)
        self._threshold = math.exp(_DEVIATIONS * math.sqrt(2 * self._combs / len(places)))

    def write(self, ue_number: int, frame: int, frequency: float = 0.0) -> Samples | None:
        """At full power. None if this frame is not that UE's turn."""
        if not 0 <= ue_number < self._ues:
            raise ValueError(f"there is no UE {ue_number} among {self._ues}")
        comb, turn = divmod(ue_number, self.period_frames)
        if turn != frame % self.period_frames:
            return None
        if comb not in self._waveforms:
            self._waveforms[comb] = self._waveform(comb)
        return np.asarray(self._waveforms[comb] * np.exp(self._radians * frequency), np.complex64)

    @np.errstate(all="ignore")  # Samples that are not finite merely give NaN.
    def read(self, samples: Samples, start: int, frame: int, frequency: float = 0.0) -> Floats:
        """[UEs, subbands]: the mean power on a UE's tones, noise included, in the symbol that is
        due at samples[start]. A row is NaN unless it was that UE's turn and it was heard."""
        if not 0 <= start <= len(samples) - self.samples:
            raise ValueError(f"a probe at {start} does not lie within {len(samples)} samples")
        size = self._numerology.fft_size
        # A sender may be a little early, but it is likelier to be late, and so are its echoes.
        first = start + self._numerology.prefix * 2 // 3
        window = samples[first : first + size]
        window = (window - window.sum() / size) * np.exp(self._radians[:size] * -frequency)
        energies = np.abs(np.fft.fft(window)[self._tones]) ** 2
        by_comb = (np.bincount(self._cells, energies) * self._scale).reshape(self._combs, -1)
        totals = by_comb.sum(axis=1, keepdims=True)
        is_heard = (totals > self._threshold * totals[-1]) & (totals < np.finfo(np.float32).max)
        powers = np.full((self._ues, self._subbands), np.nan, np.float32)
        due = powers[frame % self.period_frames :: self.period_frames]
        np.copyto(due, by_comb[: len(due)], where=is_heard[: len(due)])
        return powers

    def _waveform(self, comb: int) -> Samples:
        """Phases that grow with the square of the tone make a chirp, which has a low peak."""
        tones, size = self._tones[comb :: self._combs], self._numerology.fft_size
        spacing = self._combs * self._numerology.stride
        bins = np.zeros(size, complex)
        bins[tones] = np.exp(1j * np.pi * (tones / spacing) ** 2 / len(tones))
        body = np.fft.ifft(bins) * size * BURST_RMS / math.sqrt(len(tones))
        return np.concatenate([body[-self._numerology.prefix :], body]).astype(np.complex64)
