"""From SNRs to amplitudes at a receiver's converter, where full scale is 1."""

import math

from common.phy.waveform import BURST_RMS
from common.radio.interface import OCCUPIED_BAND

#: An operator turns the gain until the strongest signal, with the noise, has this RMS: -20 dBFS.
TUNED_RMS = 0.1


def amplitude(gain_db: float) -> float:
    return math.pow(10, gain_db / 20)


def tuned_noise_rms(strongest_snr_db: float) -> float:
    """The noise, over the whole sample rate, of a receiver that is set for this link."""
    return TUNED_RMS / math.sqrt(1 + OCCUPIED_BAND * amplitude(strongest_snr_db) ** 2)


def link_gain(snr_db: float, noise_rms: float) -> float:
    """The factor that puts a burst of BURST_RMS at `snr_db` over the noise in the occupied band."""
    return amplitude(snr_db) * noise_rms * math.sqrt(OCCUPIED_BAND) / BURST_RMS
