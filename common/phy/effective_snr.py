"""One SNR for a channel whose tones differ: that of a flat channel that is as good."""

import numpy as np

from common.link_model import Floats
from common.phy.mcs import BITS_PER_TONE

#: For each modulation, about the inverse of its least squared distance, as an error event sees it.
_BETAS = np.array([{1: 0.9, 2: 1.8, 4: 7.0, 6: 30.0}[bits] for bits in BITS_PER_TONE.values()])
_LOWEST_SNR, _HIGHEST_SNR = 1e-3, 1e8
#: A moment of a burst is summed up as a row of numbers in dB: the weaker sender's effective SNR for
#: each modulation, and then the gap between the two senders, which is 0 for a lone one.
GAP = len(BITS_PER_TONE)


def summarise_db(snrs: Floats) -> Floats:
    """From linear SNRs [moments, senders, tones] to such rows."""
    snrs = np.nan_to_num(snrs).clip(_LOWEST_SNR, _HIGHEST_SNR)
    # It is on a tone that two constellations overlap, whichever sender is the stronger there.
    gaps_db = np.abs(10 * np.log10(snrs[:, 0] / snrs[:, -1])).mean(axis=1)
    return np.column_stack([effective_snr_db(snrs).min(axis=1), gaps_db])


def flat_summary_db(snrs_db: Floats) -> Floats:
    """One such row, for senders on flat channels with these SNRs."""
    return np.array([[*[snrs_db.min()] * len(BITS_PER_TONE), np.ptp(snrs_db)]])


def effective_snr_db(snrs: Floats) -> Floats:
    """From linear SNRs [..., tones] to dB [..., modulations], by exponential mapping.

    The chance of one error event is at most the product of exp(-SNR / beta) over its bits' tones,
    so the flat channel that has the same mean of that term has the same bound.
    """
    least = snrs.min(axis=-1, keepdims=True)
    terms = np.exp((least - snrs)[..., None] / _BETAS)
    effective = least - _BETAS * np.log(terms.mean(axis=-2))
    return np.asarray(10 * np.log10(effective))
