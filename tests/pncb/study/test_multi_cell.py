import numpy as np
import pytest
from scipy.special import exp1

from pncb.study import multi_cell
from pncb.study.multi_cell_layout import REMEDIES, Grid, Tuning, dropped
from pncb.study.multi_cell_rates import network_rates


def mean_rate(settings, strategy, remedy, tuning=Tuning()):  # noqa: B008
    grid, rng = Grid.of(19), np.random.default_rng(1)
    places = dropped(rng, 1000, 6, 19)
    rates = network_rates(settings.network, grid, places, strategy, REMEDIES[remedy], tuning, rng)
    return rates[:, grid.counted].mean()


@pytest.mark.parametrize(("cells", "counted"), [(7, 1), (19, 7)])
def test_a_counted_cell_has_six_neighbours_of_which_the_parts_keep_some_away(cells, counted):
    grid = Grid.of(cells)
    origins = grid.origins(1000)
    touches = np.isclose(np.linalg.norm(origins[:, None] - origins, axis=-1), 1732, atol=1)
    assert (len(origins), grid.counted.sum()) == (cells, counted)
    for parts, sharing in ((1, 6), (2, 2), (4, 0)):
        is_alike = grid.parts(parts)[:, None] == grid.parts(parts)
        assert set((touches & is_alike).sum(axis=1)[grid.counted]) == {sharing}


def test_a_ue_is_nearest_its_own_base_station():
    origins = Grid.of(19).origins(1000)
    ues = dropped(np.random.default_rng(1), 1000, 20, 19)[:, :, 2] + origins
    nearest = np.linalg.norm(ues[:, :, None] - origins, axis=-1).argmin(axis=-1)
    assert (nearest == np.arange(19)).all()


def test_a_cell_alone_has_the_closed_form_of_rayleigh_fading(settings):
    rng = np.random.default_rng(1)
    places = dropped(rng, 1000, 4, 3)
    snrs = 10 ** (np.array(settings.network.links(places[:, :, 2], places[:, :, 1])) / 10)
    hops = np.exp(1 / snrs) * exp1(1 / snrs) / np.log(2)
    found = network_rates(
        settings.network, Grid.of(3), places, "four-slot", REMEDIES["alone"], Tuning(), rng
    )
    assert found == pytest.approx(1 / (1 / hops).sum(axis=0), rel=0.03)


def test_neighbours_halve_pnc_against_three_slot_until_the_base_stations_turn_down(settings):
    def lead(remedy, tuning=Tuning()):  # noqa: B008
        pnc_b, rival = (mean_rate(settings, s, remedy, tuning) for s in ("pnc-b", "three-slot"))
        return pnc_b / rival

    assert lead("alone") > 1.15
    assert 0.4 < lead("aligned") < 0.6
    assert 1 < lead("cut", Tuning(cut_db=15)) < 1.2
    assert mean_rate(settings, "three-slot", "free") < mean_rate(settings, "three-slot", "aligned")


def test_the_study_sets_the_daemons_beside_the_formulas(tables_of, monkeypatch):
    monkeypatch.setattr(multi_cell, "_WARM_UP_SECONDS", 0.7)
    flags = {"strategies": ["three-slot"], "remedies": ["both"], "formula_ues": 14, "seconds": 0.2}
    rows = tables_of("multi_cell", 2, **flags)["multi-cell"]
    sizes = [(row["cells"], row["ues"]) for row in rows if row["strategy"] == "three-slot"]
    assert sizes == [(19, 14), (7, 14), (3, 6), (3, 6)]
    assert 0.1 < rows[-1]["over_formulas"] < 0.7
    assert all(row["fifth_low"] <= row["fifth"] < row["mean"] for row in rows)
