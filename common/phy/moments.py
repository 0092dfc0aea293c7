"""What a receiver reports of the channel that a burst met."""

import numpy as np
from numpy.typing import ArrayLike

from common.fec.codes import Code
from common.fec.mcs import BITS_PER_TONE
from common.link_model import Floats

#: A moment of a burst is summed up as a row of numbers in dB: the weaker sender's effective SNR for
#: each modulation; the gap between the two senders, which is 0 for a lone one; and the standard
#: deviation of a sender's SNR across the tones.
GAP = len(BITS_PER_TONE)
SPREAD = GAP + 1


def summarise_db(snrs: ArrayLike, code: Code) -> Floats:
    """From linear SNRs [moments, senders, tones] to such rows."""
    return code.effective_snrs_db(np.ascontiguousarray(snrs, np.float32))


def flat_summary_db(snrs_db: Floats) -> Floats:
    """One such row, for senders on flat channels with these SNRs."""
    return np.array([[*[snrs_db.min()] * len(BITS_PER_TONE), np.ptp(snrs_db), 0.0]])
