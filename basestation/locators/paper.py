"""The paper's path-loss law, which learns nothing from a survey.

In a cell this is Algorithm 1's estimate: the distance from the base station's SNR, and the bearing
that best explains what the relays hear. Uncalibrated levels give no distance, so there the law is
fitted to all the receivers at once, as if they had one gain.
"""

import numpy as np

from basestation.locators.law import Law
from basestation.locators.radio_map import Grid, RadioMap
from basestation.locators.ranging import USUAL_SPREAD_DB, Ranging
from basestation.locators.site import Calibration, Place, Site, row_by_row
from common.link_model import Floats

#: The gain that all receivers share is so many spreads uncertain, which is as good as unknown.
_COMMON_GAIN = 5.0


def paper(site: Site) -> Place:
    return _algorithm_1(site, site.calibration) if site.calibration else _uncalibrated(site)


def _algorithm_1(site: Site, calibration: Calibration) -> Place:
    def place(snrs_db: Floats) -> Floats:
        if np.isnan(snrs_db[calibration.basestation]):
            return np.full(3, np.nan)
        ranging = Ranging(site, calibration, snrs_db, anchor=calibration.basestation)
        return ranging.with_radius(ranging.on_ring)

    return row_by_row(place)


def _uncalibrated(site: Site) -> Place:
    grid, count = Grid.over(site), len(site.names)
    law = Law(site.receivers, site.height_m, site.model.path_loss_exponent, *np.zeros((2, count)))
    levels_db = law.signals_db(grid.points)
    spreads_db = np.full_like(levels_db, USUAL_SPREAD_DB)
    common = np.full((count, 1), _COMMON_GAIN)
    radio_map = RadioMap(grid, levels_db - levels_db.mean(), spreads_db, common, np.ones(count))
    return lambda rows_db: radio_map.place(rows_db - np.nanmean(rows_db, axis=1, keepdims=True))
