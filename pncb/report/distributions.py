"""Quantiles and cumulative shares of weighted SNRs."""

import numpy as np

from common.link_model import Floats
from pncb.report.gather import Histogram

#: The quantiles that tables and box plots show.
SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)


def cumulative(histogram: Histogram) -> tuple[Floats, Floats]:
    """The SNRs in order, and the share of the weight at or below each."""
    snrs_db, weights = np.array(sorted(histogram.items()), dtype=float).T
    return snrs_db, np.cumsum(weights) / weights.sum()


def quantiles(histogram: Histogram) -> list[float]:
    snrs_db, shares = cumulative(histogram)
    return [float(snrs_db[np.searchsorted(shares, share)]) for share in SHARES]
