"""The fitted law, and on top of it the shadowing that the survey shows at each receiver."""

import numpy as np

from basestation.locators.fit import fit
from basestation.locators.kriging import kriged
from basestation.locators.law import fitted_law
from basestation.locators.radio_map import Grid, RadioMap
from basestation.locators.scatter import Scatter
from basestation.locators.site import Place, Site


def map(site: Site) -> Place:
    if site.calibration:  # Without a survey there is no shadowing to learn.
        return fit(site)
    law, grid = fitted_law(site), Grid.over(site)
    scatter, levels_db = Scatter(site, law), law.levels_db(grid.points)
    scores, unknown = kriged(site, scatter.scores, grid.points)
    levels_db += scores * scatter.spreads_db(levels_db)
    spreads_db = scatter.spreads_db(levels_db) * np.sqrt(unknown)
    return RadioMap(grid, levels_db, spreads_db, scatter.factors()).place
