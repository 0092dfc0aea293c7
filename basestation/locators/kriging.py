"""Shadowing between a survey's rows, by simple kriging: the mean of a Gaussian process.

The rows' scores correlate as share * exp(-distance / range), which is Gudmundson's model, and the
rest of their variance is fast fading. Rows are pooled in a bounded number of squares, so a long
survey costs little more than a short one.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basestation.locators.site import Site, distances_m, squares_of
from common.link_model import Floats

_MOST_SQUARES = 700
#: As shares of the site's width.
_FINEST_SQUARE, _RANGES = 1 / 64, (0.015, 0.03, 0.06, 0.12, 0.24)
_SHARES = (0.05, 0.25, 0.5, 0.75)
#: The range and the share are the likeliest for so many of the receivers.
_RECEIVERS_TRIED = 4
#: Of the scores' variance, what a square's rows have in common and no neighbour shares.
_NUGGET = 0.1
#: The most of the shadowing's variance that is taken as known, on a surveyed street.
_MOST_KNOWN = 0.7
_POINTS_AT_ONCE = 512
_AMPLE = 1e30


class _Squares(NamedTuple):
    """Those in which one receiver has readings."""

    used: NDArray[np.bool_]
    counts: Floats
    means: Floats

    def covariance(self, correlations: Floats, share: float) -> Floats:
        among = share * correlations[np.ix_(self.used, self.used)]
        return np.asarray(among + np.diag((1 - share) / self.counts + _NUGGET))

    def surprise(self, correlations: Floats, share: float) -> float:
        """Twice the negative log-likelihood, less a constant."""
        # Bordered by the means, one Cholesky factor gives the determinant and whitens them too.
        means = self.means[None]
        bordered = np.block([[self.covariance(correlations, share), means.T], [means, _AMPLE]])
        factor = np.linalg.cholesky(bordered)
        return float(np.sum(factor[-1, :-1] ** 2 + 2 * np.log(factor.diagonal()[:-1])))


def kriged(site: Site, scores: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The expected score, and the share of its variance that is left, as [point, receiver]."""
    side_m = _FINEST_SQUARE * site.width_m
    while (square := squares_of(site.positions, side_m)).max() >= _MOST_SQUARES:
        side_m *= 1.15
    sums = [np.bincount(square, axis) for axis in site.positions.T]
    centres = np.column_stack(sums) / np.bincount(square)[:, None]
    receivers = []
    for column in scores.T:
        heard = np.isfinite(column)
        counts = np.bincount(square[heard], minlength=len(centres)).astype(float)
        totals = np.bincount(square[heard], column[heard], len(centres))
        used = counts > 0
        receivers.append(_Squares(used, counts[used], totals[used] / counts[used]))

    apart_m = distances_m(centres, centres)
    range_m, share = _likeliest(receivers, apart_m, site.width_m)
    correlations = np.exp(-apart_m / range_m)
    # Kriging a score of 1 shows how much of an estimate the survey decides. That stands in for the
    # exact variance, which would cost a solution for every point.
    weights = np.zeros((len(centres), 2, len(receivers)))
    for n, each in enumerate(receivers):
        targets = np.column_stack([each.means, np.ones_like(each.means)])
        weights[each.used, :, n] = np.linalg.solve(each.covariance(correlations, share), targets)
    parts = np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
    estimates = [
        np.tensordot(share * np.exp(-distances_m(part, centres) / range_m), weights, 1)
        for part in parts
    ]
    expected, decided = np.concatenate(estimates).swapaxes(0, 1)
    return expected, 1 - _MOST_KNOWN * share * np.clip(decided, 0, 1) ** 4


def _likeliest(receivers: list[_Squares], apart_m: Floats, width_m: float) -> tuple[float, float]:
    tried = sorted(receivers, key=lambda each: -len(each.counts))[:_RECEIVERS_TRIED]

    @cache
    def surprise(range_m: float, share: float) -> float:
        correlations = np.exp(-apart_m / range_m)
        return sum(each.surprise(correlations, share) for each in tried)

    range_m = min((width_m * each for each in _RANGES), key=lambda each: surprise(each, 0.5))
    return range_m, min(_SHARES, key=lambda each: surprise(range_m, each))
