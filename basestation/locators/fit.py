"""A law fitted to the survey, with an offset and a noise floor for each receiver.

A running cell that has no survey takes its own law, and fits the UE's place to all its links.
"""

import numpy as np

from basestation.locators.law import fitted_law
from basestation.locators.radio_map import Grid, RadioMap
from basestation.locators.ranging import Ranging
from basestation.locators.scatter import Scatter
from basestation.locators.site import Calibration, Place, Site, row_by_row
from common.link_model import Floats


def fit(site: Site) -> Place:
    if site.calibration:
        return _least_squares(site, site.calibration)
    law, grid = fitted_law(site), Grid.over(site)
    scatter, levels_db = Scatter(site, law), law.levels_db(grid.points)
    return RadioMap(grid, levels_db, scatter.spreads_db(levels_db), scatter.factors()).place


def _least_squares(site: Site, calibration: Calibration) -> Place:
    def place(snrs_db: Floats) -> Floats:
        # The loudest receiver's rings are the smallest, and so have their points closest together.
        ranging = Ranging(site, calibration, snrs_db, anchor=int(np.nanargmax(snrs_db)))
        return ranging.with_radius(ranging.least_squares())

    return row_by_row(place)
