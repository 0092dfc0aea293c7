"""What each receiver would read from each point of a grid, and the places that explain a row.

A row's errors, each over its own spread, are taken to follow Student's t in many dimensions. They
share a few factors, as when the sender is held inside a car, or a receiver's gain differs from day
to day. The grid's points are equally likely beforehand, and a missing reading says nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from basestation.locators.site import COVERAGE, Site
from common.link_model import Floats

_STEPS = 88  # Across the site.
#: How far the grid reaches beyond the site, as a share of its width: with a survey, and without.
_MARGIN, _UNSURVEYED_MARGIN = 0.08, 0.25
_FREEDOM = 10
_MEDIAN_ROUNDS = 3
_ROWS_AT_ONCE = 64
#: The radius that holds COVERAGE of a round Gaussian, over its RMS radius.
_RADIUS_OVER_RMS = math.sqrt(-math.log(1 - COVERAGE))
#: The least share of a receiver's variance that is its own.
_LEAST_OWN = 0.2


class Grid(NamedTuple):
    points: Floats
    shape: tuple[int, int]
    step_m: float

    @classmethod
    def over(cls, site: Site) -> "Grid":
        margin_m = site.width_m * (_MARGIN if len(site.positions) else _UNSURVEYED_MARGIN)
        step_m = (site.width_m + 2 * margin_m) / _STEPS
        xs, ys = (
            np.arange(low - margin_m, high + margin_m + step_m / 2, step_m)
            for low, high in site.corners.T
        )
        points = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
        return cls(points, (len(ys), len(xs)), step_m)

    def variances_within_a_step(self, levels_db: Floats) -> Floats:
        """A point stands for the square around it, across which a level changes."""
        down, across = np.gradient(levels_db.reshape(*self.shape, -1), axis=(0, 1))
        return np.asarray((down**2 + across**2).reshape(levels_db.shape) / 12)


class RadioMap:
    def __init__(
        self,
        grid: Grid,
        levels_db: Floats,
        spreads_db: Floats,
        factors: Floats,
        own: Floats | None = None,
    ) -> None:
        """The levels and spreads are [point, receiver], and the factors [receiver, factor]. `own`
        is the variance that each receiver shares with none: by default, what the factors leave."""
        spreads_db = np.sqrt(spreads_db**2 + grid.variances_within_a_step(levels_db))
        self._step_m, self._factors = grid.step_m, factors
        self._own = np.maximum(1 - (factors**2).sum(axis=1), _LEAST_OWN) if own is None else own
        # Single precision halves the time, and is enough for values that are centred.
        self._centre, self._typical_db = grid.points.mean(axis=0), np.median(levels_db, axis=0)
        self._points = _single(grid.points - self._centre)
        # An error over its spread is reading * scale - offset, so its sums are matrix products.
        scale, offset = (1 / spreads_db).T, ((levels_db - self._typical_db) / spreads_db).T
        self._linear = _single(np.vstack([scale, -offset]))
        self._square = _single(np.vstack([scale**2, -2 * scale * offset, offset**2]))
        self._log_scale = _single(np.log(scale))

    def place(self, levels_db: Floats) -> Floats:
        parts = np.split(levels_db, range(_ROWS_AT_ONCE, len(levels_db), _ROWS_AT_ONCE))
        return np.vstack([self._summary(self._posterior(part)) for part in parts])

    def _posterior(self, levels_db: Floats) -> NDArray[np.float32]:
        """[row, point]."""
        heard = np.isfinite(levels_db)
        readings, weights = np.where(heard, levels_db - self._typical_db, 0), heard / self._own
        terms = np.hstack([weights * readings**2, weights * readings, weights])
        misfits = _single(terms) @ self._square
        # By Woodbury's identity, less what each factor explains among the receivers that heard.
        loadings = weights[:, None, :] * self._factors.T
        overlaps = np.eye(self._factors.shape[1]) + loadings @ self._factors
        for each in np.linalg.solve(np.linalg.cholesky(overlaps), loadings).swapaxes(0, 1):
            misfits -= (_single(np.hstack([each * readings, each])) @ self._linear) ** 2
        powers = _single((_FREEDOM + heard.sum(axis=1, keepdims=True)) / 2)
        logs = _single(heard) @ self._log_scale - powers * np.log(_FREEDOM + np.maximum(misfits, 0))
        # The bound keeps out subnormal numbers, which are slow.
        chances = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -40))
        return _single(chances / chances.sum(axis=1, keepdims=True))

    def _summary(self, chances: NDArray[np.float32]) -> Floats:
        """The place of least expected error, by Weiszfeld's iteration, and a radius around it."""
        xs, ys = np.ascontiguousarray(self._points.T)

        def squares_from(places: NDArray[np.float32]) -> NDArray[np.float32]:
            within_a_step = np.float32(self._step_m**2 / 6)
            return _single((xs - places[:, :1]) ** 2 + (ys - places[:, 1:]) ** 2 + within_a_step)

        places = chances @ self._points
        for _ in range(_MEDIAN_ROUNDS):
            pulls = chances / np.sqrt(squares_from(places))
            places = pulls @ self._points / pulls.sum(axis=1, keepdims=True)
        rms_m = np.sqrt((chances * squares_from(places)).sum(axis=1))
        return np.column_stack([places + self._centre, _RADIUS_OVER_RMS * rms_m])


def _single(values: NDArray[Any]) -> NDArray[np.float32]:
    return np.asarray(values, np.float32)
