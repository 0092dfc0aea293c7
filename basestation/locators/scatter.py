"""How a survey's readings scatter about its law."""

import numpy as np

from basestation.locators.law import Law
from basestation.locators.site import Site
from common.link_model import Floats

#: Levels over a receiver's floor at which its spread is measured. Noise is steadier than a signal.
_KNOTS_DB = np.array([0, 1.5, 4, 8, 16, 30])
#: A receiver's spread starts as that of all, which counts for so many readings.
_POOLED_READINGS = 30
#: Likewise, two receivers' correlation starts as none.
_UNCORRELATED_READINGS = 100
_LEAST_SPREAD_DB = 0.2
_FACTORS = 3
#: The part of each factor's variance that is left to the receivers' own errors.
_OWN_VARIANCE = 0.7


class Scatter:
    def __init__(self, site: Site, law: Law) -> None:
        self._floors_db = law.floors_db
        expected_db = law.levels_db(site.positions)
        errors_db = site.levels_db - expected_db
        heard, squares = np.isfinite(errors_db), np.nan_to_num(errors_db) ** 2
        counts, sums = np.zeros((2, len(_KNOTS_DB), len(site.names)))
        for knot, tent in enumerate(np.eye(len(_KNOTS_DB))):
            shares = heard * np.interp(expected_db - law.floors_db, _KNOTS_DB, tent)
            counts[knot], sums[knot] = shares.sum(axis=0), (shares * squares).sum(axis=0)
        pooled = (sums.sum(axis=1) + squares[heard].mean()) / (counts.sum(axis=1) + 1)
        variances = (sums + _POOLED_READINGS * pooled[:, None]) / (counts + _POOLED_READINGS)
        self._spreads_db = np.maximum(np.sqrt(variances), _LEAST_SPREAD_DB)
        #: The survey's errors, each over its spread: [row, receiver].
        self.scores: Floats = errors_db / self.spreads_db(expected_db)

    def spreads_db(self, levels_db: Floats) -> Floats:
        """The standard deviation about each expected level, [point, receiver]."""
        pairs = zip((levels_db - self._floors_db).T, self._spreads_db.T, strict=True)
        return np.column_stack([np.interp(over_db, _KNOTS_DB, each) for over_db, each in pairs])

    def factors(self) -> Floats:
        """The scores' principal components, [receiver, factor]."""
        heard, scores = np.isfinite(self.scores).astype(float), np.nan_to_num(self.scores)
        correlations = scores.T @ scores / (heard.T @ heard + _UNCORRELATED_READINGS)
        np.fill_diagonal(correlations, 1)
        variances, directions = np.linalg.eigh(correlations)
        sizes = np.sqrt(np.maximum(variances[-_FACTORS:] - _OWN_VARIANCE, 0))
        return np.asarray(directions[:, -_FACTORS:] * sizes)
