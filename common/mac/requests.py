"""Scheduling requests: how a UE that has no grant says that it has data.

It sends one tone of its own in the frame's head. With all its power in that tone, it is heard some
20 dB further than its data. Its relay listens too, and sends the same tone on to the base station.
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Samples
from common.phy.numerology import Numerology
from common.phy.waveform import BURST_RMS

#: Tones lie this many bins apart, within this share of the band, and never at its centre.
_SPACING, _BAND = 3, 0.78
#: Each frame every UE moves on by so many tones, so that none stays in a notch.
_HOP = 7
#: Over the median bin, which noise alone passes about once in 20,000 tries.
_THRESHOLD = 17.0
#: What a tone that arrives out of time may spill into another's bin.
_LEAKAGE = 0.01
_USUAL_WEIGHT = 0.1


def request_samples(numerology: Numerology, ues: int) -> int:
    """A lone UE gets every slot, and need not ask."""
    return numerology.prefix + _points(numerology, ues) if ues > 1 else 0


def _points(numerology: Numerology, ues: int) -> int:
    """Enough for a tone each. A part at the band's edge has fewer than its share."""
    bins_each = 4 if numerology.parts == 1 else 6 * numerology.parts
    return max(numerology.fft_size, 1 << (bins_each * ues - 1).bit_length())


class RequestTones:
    def __init__(self, numerology: Numerology, ues: int) -> None:
        self._prefix, self._points, self._ues = numerology.prefix, _points(numerology, ues), ues
        tones = int(_BAND * self._points / _SPACING)
        bins = _SPACING * (np.arange(tones) - tones // 2) + 1
        own = numerology.tones * self._points / numerology.fft_size
        self._bins = bins[(own.min() <= bins) & (bins <= own.max())]
        self._cell_id = numerology.cell_id
        self._times = np.arange(-self._prefix, self._points)
        #: Each tone's energy when nobody asks, so that a foreign carrier is not taken for a UE.
        self._usual = np.zeros(len(self._bins))

    def write(self, ues: Collection[int], frame: int, frequency: float) -> Samples:
        cycles = self._bins[self._tones(frame)[list(ues)], None] / self._points + frequency
        # Several tones share the power, and their peak stays within full scale.
        amplitude = BURST_RMS / max(len(ues) ** 0.5, len(ues) / 3.5)
        tones = np.exp(2j * np.pi * cycles * self._times)
        return np.asarray(amplitude * tones.sum(axis=0), np.complex64)

    @np.errstate(all="ignore")  # Samples that are not finite merely give no request.
    def read(self, samples: Samples, start: int, frame: int, frequency: float) -> list[int]:
        """The numbers of the UEs that ask, in the cell file's order."""
        heard = samples[start + self._prefix // 2 :][: self._points]
        if frequency:
            heard = heard * np.exp(-2j * np.pi * frequency * self._times[self._prefix :])
        energies = np.abs(np.fft.fft(heard)[self._bins]) ** 2
        if not np.isfinite(energies.sum()):
            return []
        floor = np.maximum(np.sort(energies)[len(energies) // 2], self._usual)
        self._usual += _USUAL_WEIGHT * (np.minimum(energies, 4 * floor) / 2 - self._usual)
        is_there = energies > np.maximum(_THRESHOLD * floor, _LEAKAGE * energies.max())
        asking: list[int] = np.flatnonzero(is_there[self._tones(frame)]).tolist()
        return asking

    def _tones(self, frame: int) -> NDArray[np.int64]:
        """Each cell hops in its own way, so that a neighbour's request seldom passes for ours."""
        first = (_HOP * frame + self._cell_id * (frame + self._ues)) % len(self._bins)
        return (np.arange(self._ues) + first) % len(self._bins)
