"""A path-loss law fitted to a survey: one exponent, and each receiver's offset and noise floor.

    signal = offset - 10 n log10(distance)            in dB
    level = signal + floor                            as powers

Far from a receiver its reading is its own noise, and a law without the floor would bend to that.
"""

from typing import NamedTuple

import numpy as np

from basestation.locators.site import Site, distances_m
from common.link_model import Floats

_EXPONENTS = np.arange(1.5, 6.01, 0.05)
_DISTANCE_BINS, _KNEES = 32, 64


class Law(NamedTuple):
    receivers: Floats
    height_m: float
    exponent: float
    offsets_db: Floats
    floors_db: Floats

    def signals_db(self, points: Floats) -> Floats:
        """[point, receiver]."""
        decades = _decades(points, self.receivers, self.height_m)
        return np.asarray(self.offsets_db - 10 * self.exponent * decades)

    def levels_db(self, points: Floats) -> Floats:
        return self.floors_db + _over_floor_db(self.signals_db(points) - self.floors_db)


def fitted_law(site: Site) -> Law:
    """By least squares, trying each exponent with each knee: the distance where a receiver's
    signal meets its floor. The offset then follows. Every receiver must have readings."""
    decades = _decades(site.positions, site.receivers, site.height_m)
    # A knee far beyond every row stands for a floor that never shows.
    knees = np.append(np.linspace(decades.min(), decades.max() + 0.3, _KNEES), decades.max() + 3)
    edges = np.linspace(decades.min(), decades.max(), _DISTANCE_BINS + 1)
    fits = [
        _fits(decades[heard, n], levels_db[heard], edges, knees)
        for n, levels_db in enumerate(site.levels_db.T)
        for heard in [np.isfinite(levels_db)]
    ]
    misfits, floors_db = np.swapaxes(np.array(fits), 0, 1)  # Each [receiver, exponent, knee].
    best = int(misfits.min(axis=2).sum(axis=0).argmin())
    knee = misfits[:, best].argmin(axis=1)
    floors_db = floors_db[np.arange(len(knee)), best, knee]
    exponent = float(_EXPONENTS[best])
    offsets_db = floors_db + 10 * exponent * knees[knee]
    return Law(site.receivers, site.height_m, exponent, offsets_db, floors_db)


def _fits(decades: Floats, levels_db: Floats, edges: Floats, knees: Floats) -> Floats:
    """One receiver's squared error and its best floor, for each exponent and knee."""
    bins = np.digitize(decades, edges[1:-1])
    counts = np.bincount(bins)
    used = counts > 0
    decades, levels_db = (
        np.bincount(bins, each)[used] / counts[used] for each in (decades, levels_db)
    )
    counts = counts[used]
    shapes_db = _over_floor_db(10 * _EXPONENTS[:, None, None] * (knees[:, None] - decades))
    floors_db = (levels_db - shapes_db) @ counts / counts.sum()
    misfits = (levels_db - shapes_db - floors_db[..., None]) ** 2 @ counts
    return np.array([misfits, floors_db])


def _decades(points: Floats, receivers: Floats, height_m: float) -> Floats:
    return np.asarray(np.log10(distances_m(points, receivers) ** 2 + height_m**2) / 2)


def _over_floor_db(snrs_db: Floats) -> Floats:
    return np.asarray(10 * np.log10(1 + 10 ** (snrs_db / 10)))
