"""The built-in locators, a file for each line of common.catalog.LOCATORS.

A locator is trained on a site, and returns a function that places a sender from its levels. They
need only NumPy, since the base station runs them too.
"""

import copy
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from basestation.locators.site import Place, Site
from common.catalog import LOCATORS
from common.config.plugin_output import printing_to_stderr
from common.link_model import Floats

#: Circles around two places cross twice.
LEAST_PLACES = 3
#: In a survey, for a receiver's offset and floor to be fitted.
LEAST_READINGS = 10
_FARTHEST_M = 1e9


#: What a locator's own radii are multiplied by: pairs of a count of places heard, and its factor.
RadiusScales = Sequence[tuple[float, float]]
UNSCALED: RadiusScales = ((LEAST_PLACES, 1.0),)


def scales_at(scales: RadiusScales, places: NDArray[np.intp]) -> Floats:
    counts, factors = np.array(sorted(scales)).T
    return np.asarray(np.interp(places, counts, factors))


class Locator:
    """A trained entry of the table."""

    def __init__(self, name: str, site: Site, radius_scales: RadiusScales = UNSCALED) -> None:
        self.name, self.radius_scales = name, radius_scales
        entry = LOCATORS[name]
        #: The receivers that it listens to.
        self.used = np.ones(len(site.names), bool)
        if name != "paper" and len(site.positions):
            self.used = np.isfinite(site.levels_db).sum(axis=0) >= LEAST_READINGS
        site = site if self.used.all() else site.of_receivers(self.used)
        self._masts = np.unique(site.receivers, axis=0, return_inverse=True)[1].ravel()
        # A known power gives a distance from one receiver.
        self._least_places = 1 if site.calibration else LEAST_PLACES
        self._place: Place | None = None
        if len(set(self._masts)) >= self._least_places:
            self._place = (
                _of_plugin(entry.plugin, site) if entry.plugin else entry.built_in(__name__)(site)
            )

    def places_heard(self, levels_db: Floats) -> NDArray[np.intp]:
        """For each row. Receivers on one mast count once."""
        on_mast = self._masts[:, None] == np.unique(self._masts)
        heard = np.isfinite(levels_db[:, self.used]).astype(np.float32)
        return np.asarray(np.count_nonzero(heard @ on_mast, axis=1))

    def place(self, levels_db: Floats) -> Floats:
        """[row, (x, y, radius)], or NaN throughout for a row that cannot be placed."""
        fixes = np.full((len(levels_db), 3), np.nan)
        places = self.places_heard(levels_db)
        enough = places >= self._least_places
        if self._place and enough.any():
            fixes[enough] = self._place(levels_db[enough][:, self.used])
        fixes[np.isnan(fixes).any(axis=1)] = np.nan
        fixes[:, 2] *= scales_at(self.radius_scales, places)
        return fixes


def _of_plugin(train: Callable[[Site], Place], site: Site) -> Place:
    with printing_to_stderr():
        place = train(copy.deepcopy(site))
    if not callable(place):
        raise TypeError(f"a locator returns a function of the levels, not {type(place).__name__}")

    def checked(levels_db: Floats) -> Floats:
        with printing_to_stderr():
            fixes = np.asarray(place(levels_db), np.float64)
        if fixes.shape != (len(levels_db), 3):
            raise ValueError(
                f"{len(levels_db)} rows need x, y and a radius each, not shape {fixes.shape}"
            )
        if (np.abs(fixes) > _FARTHEST_M).any() or (fixes[:, 2] <= 0).any():
            raise ValueError("give finite places and radii above 0, or NaN for no place")
        return fixes

    return checked
