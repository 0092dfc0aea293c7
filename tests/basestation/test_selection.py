import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from basestation import selection
from basestation.rates import Links
from basestation.selection import NO_RELAY, assign, best_costs, gradient_costs, sc_pnc_costs

INF = np.inf


def merit(costs, chosen):
    """Evenness first, then cost."""
    return (np.bincount(chosen) ** 2).sum(), costs[np.arange(len(costs)), chosen].sum()


@settings(max_examples=150)
@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=5),
        elements=st.integers(-9, 9) | st.just(INF),
        fill=st.nothing(),
    )
)
def test_assign_agrees_with_trying_everything(costs):
    chosen = assign(costs)
    served = np.isfinite(costs).any(axis=1)
    assert ((chosen != NO_RELAY) == served).all()
    if served.any():
        options = itertools.product(*(np.flatnonzero(row < INF) for row in costs[served]))
        least = min(merit(costs[served], list(option)) for option in options)
        assert merit(costs[served], chosen[served]) == least


@pytest.mark.parametrize(("relays", "unusable"), [(9, 0), (70, 0.3), (200, 0.3), (40, 0.96)])
def test_the_two_solvers_agree(monkeypatch, relays, unusable):
    rng = np.random.default_rng(relays)
    costs = rng.random((70, relays)) + rng.random(relays)
    costs[:, 1:][rng.random((70, relays - 1)) < unusable] = INF
    from_scipy = merit(costs, assign(costs))
    monkeypatch.setattr(selection, "MAX_NODES", 70)
    assert merit(costs, assign(costs)) == pytest.approx(from_scipy)


def test_no_relays_or_no_users():
    assert assign(np.empty((2, 0))).tolist() == [NO_RELAY, NO_RELAY]
    assert assign(np.empty((0, 2))).tolist() == []


def test_a_full_cell_is_assigned_without_scipy():
    script = (
        "import sys, basestation.ascent, basestation.selection as s;"
        "s.assign([[1, 2]] * 61); print('scipy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_an_unknown_position_or_link_is_unusable():
    assert gradient_costs([(3, 4)], [(0, 0), (np.nan, np.nan)]).tolist() == [[5, INF]]
    links = Links(20.0, 20.0, 20.0, np.array([np.nan, -INF, 10.0]))
    for costs in best_costs(links), sc_pnc_costs(links, 0.0):
        assert (costs == INF).tolist() == [True, True, False]


def test_best_still_ranks_relays_whose_rates_are_zero():
    assert best_costs(Links(20.0, np.array([-9.0, -2.0, -5.0]), 9.0, 9.0)).argmin() == 1


def test_sc_pnc_takes_the_best_broadcast_not_in_outage():
    links = Links(30.0, np.array([2.0, 4.0, 20.0]), np.array([20.0, 12.0, 9.0]), 25.0)
    assert [sc_pnc_costs(links, db).argmin() for db in (0.0, 3.0, 5.0)] == [0, 1, 2]
