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

from basestation.locators import Locator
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

Indices = NDArray[np.intp]


class Validation(NamedTuple):
    rows: int
    areas: int
    area_m: float
    median_error_m: float
    #: What the locator's own radii are multiplied by.
    radius_scale: float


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


def trained(method: str, site: Site, radius_scale: float = 1.0) -> Locator:
    with _plugin_errors(method):
        return Locator(method, site, radius_scale)


def placed(locator: Locator, levels_db: Floats) -> Floats:
    with _plugin_errors(locator.name):
        return locator.place(levels_db)


def errors_m(fixes: Floats, positions: Floats) -> Floats:
    return np.asarray(np.hypot(*(fixes[:, :2] - positions).T))


def validate(method: str, site: Site) -> Validation | None:
    """By cross-validation over areas. None if too few of the survey's rows could be placed."""
    areas = areas_of(site)
    folds = folds_of(areas, np.random.default_rng(0))
    fixes = np.full((len(folds), 3), np.nan)
    for fold in np.unique(folds):
        rows = rows_to_test(site) & (folds == fold)
        fixes[rows] = placed(trained(method, site.of_rows(folds != fold)), site.levels_db[rows])
    found = np.isfinite(fixes[:, 2])
    if found.sum() < _LEAST_ROWS / 2:
        return None
    errors = errors_m(fixes, site.positions)[found]
    # Never 0, which would claim a certainty that no test can show.
    scale = max(float(np.quantile(errors / fixes[found, 2], COVERAGE)), 1e-6)
    counts = int(found.sum()), len(np.unique(areas[found]))
    return Validation(*counts, area_side_m(site), float(np.median(errors)), scale)


@contextmanager
def _plugin_errors(method: str) -> Iterator[None]:
    try:
        yield
    except PLUGIN_ERRORS as error:
        if not LOCATORS[method].plugin:
            raise
        raise RunError(f"the locator {method!r} raised {error!r}") from error
