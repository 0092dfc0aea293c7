from pathlib import Path

import numpy as np
import pytest

from basestation.locators.site import Site
from common.config.schema import Model
from pncb.extend import locator
from pncb.locate.files import Files, Reading
from pncb.locate.validation import areas_of, errors_m, folds_of, trained, validate

DATA = Path(__file__).parents[4] / "shared/data"


def test_a_locator_that_only_remembers_is_not_flattered():
    """Each place is surveyed three times, so a random split would find most rows' twins."""

    @locator("memory")
    def memory(site):
        def place(levels_db):
            misfits = np.nansum(np.abs(levels_db[:, None] - site.levels_db), axis=2)
            return np.column_stack([site.positions[misfits.argmin(axis=1)], misfits[:, 0] + 1])

        return place

    rng = np.random.default_rng(1)
    rows = rng.uniform(0, 1000, (100, 2)).repeat(3, 0), rng.normal(size=(100, 3)).repeat(3, 0)
    site = Site(list("abc"), np.array([(0.0, 0), (1000, 0), (0, 1000)]), *rows)
    assert validate("memory", site).median_error_m > 300


@pytest.mark.skipif(not (DATA / "survey_levels.csv").exists(), reason="the survey is not here")
def test_the_map_places_real_areas_that_it_never_saw():
    files = Files(DATA / "survey_receivers.csv", Reading(), Model())
    site, days = files.survey(DATA / "survey_levels.csv")
    assert (len(site.positions), len(site.names), days.max() + 1) == (3823, 29, 5)
    held_out = folds_of(areas_of(site), np.random.default_rng(7)) == 0
    fixes = trained("map", site.of_rows(~held_out)).place(site.levels_db[held_out])
    assert np.median(errors_m(fixes, site.positions[held_out])) < 135
