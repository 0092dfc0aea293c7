"""Tests a locator on areas that it was not trained on, and so makes its radius honest.

Neighbouring rows of a survey are metres apart and share their shadowing. A row that is tested
beside its neighbours is looked up more than located, so whole squares are left out.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basestation.locators import LEAST_PLACES, UNSCALED, Locator, RadiusScales, scales_at
from basestation.locators.site import COVERAGE, Site, squares_of
from common.catalog import LOCATORS
from common.config.plugins import PLUGIN_ERRORS
from common.errors import RunError
from common.link_model import Floats

FOLDS = 5
#: So many areas span the survey.
_AREAS_ACROSS = 8
#: Fewer rows could not show what holds nine times in ten.
_LEAST_ROWS = 30
#: More would take longer, and show no more.
_MOST_ROWS_TESTED = 4000
#: Few receivers leave a wider doubt, which needs less scaling. So rows are also tested with these.
_FEWER_PLACES = (LEAST_PLACES, 6, 10)

Indices = NDArray[np.intp]


class Validation(NamedTuple):
    rows: int
    areas: int
    area_m: float
    median_error_m: float
    radius_scales: RadiusScales


def area_side_m(site: Site) -> float:
    low, high = np.quantile(site.positions, [0.005, 0.995], axis=0)
    return max(float((high - low).max()) / _AREAS_ACROSS, 1e-3)


def areas_of(site: Site) -> Indices:
    return squares_of(site.positions, area_side_m(site))


def folds_of(groups: Indices, rng: np.random.Generator) -> Indices:
    """Each group goes whole into one fold."""
    return np.asarray(rng.permutation(int(groups.max()) + 1) % FOLDS)[groups]


def rows_to_test(site: Site) -> NDArray[np.bool_]:
    count = len(site.positions)
    return np.asarray(np.arange(count) % math.ceil(count / _MOST_ROWS_TESTED) == 0)


def shortfall(site: Site) -> str | None:
    """Why a survey is too small to learn from, if it is."""
    if len(site.positions) < _LEAST_ROWS:
        return f"it has {len(site.positions)} usable rows, and needs {_LEAST_ROWS}"
    if (areas := int(areas_of(site).max()) + 1) < FOLDS:
        return f"its rows lie in {areas} areas, and it needs {FOLDS}"
    return None


def trained(method: str, site: Site, validation: Validation | None = None) -> Locator:
    with _plugin_errors(method):
        return Locator(method, site, validation.radius_scales if validation else UNSCALED)


def placed(locator: Locator, levels_db: Floats) -> Floats:
    with _plugin_errors(locator.name):
        return locator.place(levels_db)


def errors_m(fixes: Floats, positions: Floats) -> Floats:
    return np.asarray(np.hypot(*(fixes[:, :2] - positions).T))


def random_ranks(site: Site, levels_db: Floats, rng: np.random.Generator) -> Indices:
    """An order in which to keep each row's readings, with one from each mast before any second."""
    keys = np.where(np.isfinite(levels_db), rng.random(levels_db.shape), np.inf)
    for place in np.unique(site.receivers, axis=0):
        mast = (site.receivers == place).all(axis=1)
        keys[:, mast] += keys[:, mast] > keys[:, mast].min(axis=1, keepdims=True)
    return np.asarray(keys.argsort(axis=1).argsort(axis=1))


def validate(method: str, site: Site) -> Validation | None:
    """By cross-validation over areas. None if too few of the survey's rows could be placed."""
    rng, areas, tested = np.random.default_rng(0), areas_of(site), rows_to_test(site)
    folds, levels_db = folds_of(areas, rng), site.levels_db[tested]
    fewer = np.resize(_FEWER_PLACES, len(levels_db))
    thinned_db = np.where(random_ranks(site, levels_db, rng) < fewer[:, None], levels_db, np.nan)
    fixes, thinned = np.full((2, len(levels_db), 3), np.nan)
    places = np.zeros(len(levels_db), np.intp)
    for fold in np.unique(folds):
        locator, rows = trained(method, site.of_rows(folds != fold)), folds[tested] == fold
        places[rows] = locator.places_heard(levels_db[rows])
        fixes[rows] = placed(locator, levels_db[rows])
        rows &= fewer < places
        thinned[rows] = placed(locator, thinned_db[rows])
    found = np.isfinite(fixes[:, 2])
    if found.sum() < _LEAST_ROWS / 2:
        return None
    errors = errors_m(fixes, site.positions[tested])[found]
    ratios, usual = errors / fixes[found, 2], float(np.median(places[found]))
    thinned_ratios = errors_m(thinned, site.positions[tested]) / thinned[:, 2]
    scales = [(usual, _covering(ratios))]
    for count in _FEWER_PLACES:
        own = thinned_ratios[(fewer == count) & np.isfinite(thinned_ratios)]
        if count < usual and len(own) >= _LEAST_ROWS:
            scales.append((count, _covering(own)))
    # The survey's rows as they are have the last word.
    overall = _covering(ratios / scales_at(scales, places[found]))
    scales = sorted((count, overall * scale) for count, scale in scales)
    counts = len(errors), len(np.unique(areas[tested][found]))
    return Validation(*counts, area_side_m(site), float(np.median(errors)), scales)


def _covering(ratios: Floats) -> float:
    """Never 0, which would claim a certainty that no test can show."""
    return max(float(np.quantile(ratios, COVERAGE)), 1e-6)


@contextmanager
def _plugin_errors(method: str) -> Iterator[None]:
    try:
        yield
    except PLUGIN_ERRORS as error:
        if not LOCATORS[method].plugin:
            raise
        raise RunError(f"the locator {method!r} raised {error!r}") from error
