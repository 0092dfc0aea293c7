import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from basestation.locators import Locator
from basestation.locators.law import fitted_law
from basestation.locators.site import Calibration, Site, distances_m
from common import link_model
from common.config.schema import Model

RECEIVERS = np.array([(0, 0), (500, 50), (-300, 400), (-250, -450), (300, -400), (250, 450)], float)
NAMES = list("abcdef")
OFFSETS_DB = np.array([10, 25, 0, 18, 5, 12])


def levels_at(positions, rng, spread_db=2.0, shadowing_db=0.0):
    """An exponent of 3, a floor of -65 dB, and shadows some hundreds of metres wide."""
    signals_db = OFFSETS_DB - 30 * np.log10(np.hypot(distances_m(positions, RECEIVERS), 10))
    x, y = positions.T[:, :, None] / 90
    signals_db += shadowing_db * np.sin(x + np.arange(6)) * np.cos(y + 2 * np.arange(6))
    signals_db += rng.normal(0, spread_db, signals_db.shape)
    return 10 * np.log10(10 ** (signals_db / 10) + 10**-6.5)


def survey(rng, rows=300, **air):
    positions = rng.uniform(-500, 500, (rows, 2))
    return Site(NAMES, RECEIVERS, positions, levels_at(positions, rng, **air))


def median_error_m(locator, site):
    return np.median(np.hypot(*(locator.place(site.levels_db)[:, :2] - site.positions).T))


def test_the_law_finds_the_exponent_the_offsets_and_a_floor_that_shows():
    law = fitted_law(survey(np.random.default_rng(1), 2000, spread_db=0.5))
    assert law.exponent == pytest.approx(3, abs=0.1)
    at_100_m_db = law.offsets_db - 20 * law.exponent
    assert at_100_m_db == pytest.approx(OFFSETS_DB - 60, abs=1)
    assert law.floors_db[[0, 2, 4]] == pytest.approx(-65, abs=0.5)


def test_each_method_gains_by_what_it_learns():
    rng = np.random.default_rng(2)
    training, test = (survey(rng, rows, shadowing_db=10) for rows in (250, 80))
    paper, fit, radio_map = (
        median_error_m(Locator(name, training), test) for name in ("paper", "fit", "map")
    )
    assert radio_map < 0.7 * fit
    assert fit < 0.7 * paper


@pytest.mark.parametrize("name", ["fit", "map"])
def test_a_receivers_gain_and_the_origin_change_nothing(name):
    site = survey(np.random.default_rng(3), 100)
    east, gains_db = np.array([4e5, 0]), np.arange(6) * 7.0
    other = Site(NAMES, RECEIVERS + east, site.positions + east, site.levels_db + gains_db)
    fixes = Locator(name, other).place(other.levels_db[:20]) - [*east, 0]
    assert fixes == pytest.approx(Locator(name, site).place(site.levels_db[:20]), abs=0.5)


def test_uncalibrated_the_papers_law_needs_no_power():
    truth = np.array([[120.0, -80.0], [-200.0, 100.0]])
    levels_db = link_model.snr_db(Model(), np.array([[-60], [40]]), distances_m(truth, RECEIVERS))
    fixes = Locator("paper", Site.unsurveyed(NAMES, RECEIVERS, Model(), None)).place(levels_db)
    assert fixes[:, :2] == pytest.approx(truth, abs=40)


def test_a_row_needs_three_places_and_a_receiver_ten_readings():
    site = survey(np.random.default_rng(4), 100)
    site.levels_db[9:, 5] = np.nan
    site = Site(NAMES, RECEIVERS[[0, 0, 2, 3, 4, 5]], site.positions, site.levels_db)
    heard = np.array([[1, 1, 1, 0, 0, 0], [1, 0, 1, 0, 0, 1], [1, 0, 1, 1, 0, 0], [0] * 6])
    locator, levels_db = Locator("fit", site), np.where(heard, -60.0, np.nan)
    assert locator.places_heard(levels_db).tolist() == [2, 2, 3, 0]
    assert np.isfinite(locator.place(levels_db)).all(axis=1).tolist() == [False, False, True, False]


@pytest.mark.parametrize("name", ["paper", "fit"])
@pytest.mark.parametrize("spread_db", [1, 8])
def test_in_a_cell_the_radius_holds_nine_in_ten_of_an_unknown_spread(name, spread_db):
    rng, held = np.random.default_rng(5), []
    for truth in rng.uniform(-700, 700, (150, 1, 2)):
        calibration = Calibration(23.0, rng.normal(0, spread_db, 5).tolist())
        locator = Locator(name, Site.unsurveyed(NAMES, RECEIVERS, Model(), calibration))
        snrs_db = link_model.snr_db(Model(), 23.0, distances_m(truth, RECEIVERS))
        (fix,) = locator.place(snrs_db + rng.normal(0, spread_db, 6))
        held.append(np.hypot(*(fix[:2] - truth[0])) <= fix[2])
    assert 0.84 <= np.mean(held) <= 0.97


DECIBELS = st.floats(-400, 400)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.sampled_from(["paper", "fit"]),
    st.lists(DECIBELS | st.just(np.nan), min_size=5, max_size=5),
    st.lists(DECIBELS, max_size=3),
    DECIBELS,
)
def test_any_report_gives_a_finite_fix(name, relays_db, misfits_db, basestation_db):
    site = Site.unsurveyed(
        NAMES, RECEIVERS, Model(path_loss_exponent=1), Calibration(23.0, misfits_db)
    )
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        (fix,) = Locator(name, site).place(np.array([[basestation_db, *relays_db]]))
    assert (np.abs(fix) < 1e7).all()
    assert fix[2] > 0


def test_the_base_station_can_train_without_scipy():
    names = "live", "paper", "fit", "map"
    code = "".join(f"import basestation.locators.{name}\n" for name in names)
    code += "import sys\nassert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
