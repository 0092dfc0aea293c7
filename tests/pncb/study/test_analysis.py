"""The analytic studies, against closed forms and against what must hold in any cell."""

import numpy as np
import pytest

from basestation.rates import Links
from common.link_model import snr_db
from pncb.results.rows import column, grouped
from pncb.study import deployment


def test_users_and_shifted_grids_fill_the_disc_evenly():
    rng = np.random.default_rng(1)
    users = np.vstack([deployment.disc(rng, 1000) for _ in range(100)])
    assert (np.hypot(*users.T) < 500).mean() == pytest.approx(0.25, abs=0.015)
    counts = [len(deployment.grid(1000 / 10**0.5, 1000, rng.random(2))) for _ in range(300)]
    assert np.mean(counts) == pytest.approx(10 * np.pi, abs=0.3)


def test_fading_is_reciprocal_with_unit_mean_power():
    links = deployment.faded(np.random.default_rng(1), Links(0.0, 0.0, 0.0, 0.0), (20000,))
    assert np.mean(10 ** (links.ue_relay_db / 10)) == pytest.approx(1, abs=0.03)
    assert (links.ue_relay_db == links.relay_ue_db).all()
    assert abs(np.corrcoef(links.ue_relay_db, links.bs_relay_db)[0, 1]) < 0.03


def test_the_table_of_optima_agrees_with_the_ascent(settings):
    users, relays = deployment.disc(np.random.default_rng(1), 3000), deployment.grid(400, 1000)
    exact_m = settings.network.costs("gradient", users, relays)
    assert abs(deployment.nearest_costs(settings.network, users, relays) - exact_m).max() < 0.1


def test_selection_map(tables_of):
    rows = sorted(tables_of("selection_map", 2)["selection-map"], key=lambda row: -row["rate"])
    assert [(row["x_m"], row["y_m"]) for row in rows[:2]] == [(600, 600), (600, 400)]
    assert column(rows[:2], "rate") == pytest.approx([1.4025, 1.3718], abs=1e-4)


def test_no_scheme_beats_its_ceiling_in_the_rate_comparison(tables_of):
    rows = tables_of("rate_comparison", 20)["rate-comparison"]
    curves = grouped([row for row in rows if row["chosen_from"] == "faded"], "scheme")
    rate = {scheme: column(curve, "rate") for (scheme,), curve in curves.items()}
    chain = [rate[scheme] for scheme in ("sc-pnc", "equal-phases-best", "pnc-b-best")]
    assert np.diff([*chain, rate["upper-bound"]], axis=0).min() > -1e-6
    assert (rate["pnc-b"] < rate["pnc-b-best"] + 1e-6).all()
    assert (rate["four-slot"] < rate["upper-bound"]).all()


def test_densification_counts_a_shared_relay_once(tables_of):
    rows = tables_of("densification", 4)["densification"]
    at = grouped(rows, "relay_use", "scheme", "relays_per_km2")
    (reused,), (exclusive,) = at["reused", "pnc-b", 10], at["exclusive", "pnc-b", 10]
    assert exclusive["aggregate_rate"] < 0.4 * reused["aggregate_rate"]
    (doubled,) = at["exclusive", "pnc-b", 20]
    assert doubled["densification_gain"] == pytest.approx(doubled["rate_gain"] / 2)


def test_snr_distribution_matches_the_rayleigh_law(tables_of, settings):
    rows = tables_of("snr_distribution", 100)["snr-distribution"]
    curve = grouped(rows, "spacing_m", "fading", "link")[600, "rayleigh", "bs-relay"]
    over_mean_db = column(curve, "snr_db") - snr_db(settings.network.model, 46, 600)
    expected = 1 - np.exp(-(10 ** (over_mean_db / 10)))
    np.testing.assert_allclose(column(curve, "probability"), expected, atol=0.02)


def test_position_error_costs_nothing_at_zero_and_then_grows(tables_of):
    rows = tables_of("position_error", 10)["position-error"]
    for curve in grouped(rows, "error_in", "spacing_m").values():
        loss = column(curve, "loss_percent")
        assert loss[0] == 0
        assert 0 < loss[3] < loss[-1]
