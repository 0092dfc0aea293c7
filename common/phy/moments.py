"""What a receiver reports of the channel that a burst met."""

import numpy as np

from common.fec.codes import Code
from common.fec.mcs import BITS_PER_TONE
from common.link_model import Floats

_LOWEST_SNR, _HIGHEST_SNR = 1e-3, 1e8
#: A moment of a burst is summed up as a row of numbers in dB: the weaker sender's effective SNR for
#: each modulation, and then the gap between the two senders, which is 0 for a lone one.
GAP = len(BITS_PER_TONE)


def summarise_db(snrs: Floats, code: Code) -> Floats:
    """From linear SNRs [moments, senders, tones] to such rows."""
    snrs = np.fmin(np.fmax(snrs, _LOWEST_SNR), _HIGHEST_SNR)  # Unlike `clip`, these drop NaN.
    # It is on a tone that two constellations overlap, whichever sender is the stronger there.
    gaps_db = np.abs(10 * np.log10(snrs[:, 0] / snrs[:, -1])).mean(axis=1)
    effective = [code.effective_snr(snrs, bits).min(axis=1) for bits in BITS_PER_TONE.values()]
    return np.column_stack([*10 * np.log10(effective), gaps_db])


def flat_summary_db(snrs_db: Floats) -> Floats:
    """One such row, for senders on flat channels with these SNRs."""
    return np.array([[*[snrs_db.min()] * len(BITS_PER_TONE), np.ptp(snrs_db)]])
