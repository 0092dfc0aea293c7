from pathlib import Path

import numpy as np
import pytest

from basestation.locators.site import Site, distances_m
from common import link_model
from common.errors import UsageError
from pncb.study import location, location_survey
from pncb.study.location_relays import scenes_of
from pncb.study.location_survey import StudiedSurvey

EXAMPLE = Path(__file__).parents[3] / "examples/survey"


def test_without_files_it_says_that_the_survey_is_simulated(tables_of, monkeypatch):
    monkeypatch.setattr("basestation.locators.radio_map._STEPS", 32)
    monkeypatch.setattr("basestation.locators.law._EXPONENTS", np.arange(2, 5, 0.5))
    monkeypatch.setattr(
        location, "tasks", lambda _, every=location.tasks: every(_)[10:20]
    )  # fit's.
    monkeypatch.setattr(location, "_RESAMPLINGS", 50)
    monkeypatch.setattr(location_survey, "_WALKS", 60)
    monkeypatch.setattr(location_survey, "_STEPS", 2)
    tables = tables_of("location", 1)
    assert {row["survey"] for rows in tables.values() for row in rows} == {"virtual air"}
    by_area = tables["location"][0]
    assert by_area["median_m_low"] < by_area["median_m"] < by_area["median_m_high"] < 400
    most, *_, fewest = tables["location-receivers"]
    assert (most["receivers"], fewest["receivers"]) == (16, 3)
    assert fewest["median_m"] > 1.5 * most["median_m"]
    assert 80 < most["coverage_percent"] < 97
    assert 80 < fewest["coverage_percent"] < 97
    rates = {row["rule"]: row["rate"] for row in tables["location-relays"]}
    assert rates["hindsight"] > rates["best"] > rates["one-snr"]
    errors_m = {row["rule"]: row["median_m"] for row in tables["location-relays"]}
    assert errors_m["true-position"] == 0 < errors_m["one-snr"]
    assert by_area["median_m_low"] < errors_m["locator:fit"] < by_area["median_m_high"]


def scenes_with(network, spread_db, gains_db=0.0):
    """Pairs of rows a metre apart, on two days, by the paper's law."""
    rng = np.random.default_rng(1)
    receivers, places = rng.uniform(-600, 600, (12, 2)), rng.uniform(-600, 600, (200, 2))
    positions, days = np.vstack([places, places + 1]), np.arange(400) % 2
    snrs_db = link_model.snr_db(network.model, 23.0, distances_m(positions, receivers))
    levels_db = snrs_db + rng.normal(0, spread_db, snrs_db.shape)
    levels_db += gains_db * rng.normal(size=(2, 12))[days]
    survey = StudiedSurvey(Site(list("abcdefghijkl"), receivers, positions, levels_db), days, days)
    return scenes_of(survey, network, np.arange(400), 1, rng), snrs_db


def test_where_the_papers_law_holds_its_estimate_loses_nothing(settings):
    scenes, snrs_db = scenes_with(settings.network, 0, gains_db=10)
    assert np.median(np.abs(scenes.seen_db - snrs_db[scenes.seen])) < 0.3
    exact, own, astray = (
        scenes.rates(scenes.nearest_optimum(believed)).mean()
        for believed in (scenes.positions, scenes.by_one_snr(), -scenes.positions)
    )
    assert own == pytest.approx(exact, rel=0.01)
    assert astray < 0.8 * exact


def test_a_rule_is_not_scored_on_the_fade_that_it_saw(settings):
    """With fades and no shadowing, one reading misleads."""
    scenes, _ = scenes_with(settings.network, 6)
    measured = scenes.rates(scenes.best(scenes.seen_db)).mean()
    assert measured < scenes.rates(scenes.nearest_optimum(scenes.positions)).mean()


def test_the_record_names_the_files_and_half_a_pair_is_refused(settings):
    files = {name: str(EXAMPLE / f"{name}.csv") for name in ("receivers", "survey")}
    options = location.resolve(settings._replace(options=files)).options
    assert (options["source"], set(options["sha256"])) == ("survey.csv", set(files))
    with pytest.raises(UsageError, match="both --receivers and --survey"):
        location.resolve(settings._replace(options={"survey": files["survey"]}))
