import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from basestation import assignment
from basestation.assignment import NO_RELAY, assign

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


@pytest.mark.parametrize(
    ("relays", "unusable"), [(9, 0), (9, 0.3), (9, 0.9), (70, 0.3), (200, 0.3), (40, 0.96)]
)
def test_the_two_solvers_agree(monkeypatch, relays, unusable):
    rng = np.random.default_rng(relays)
    costs = rng.random((70, relays)) + rng.random(relays)
    costs[:, 1:][rng.random((70, relays - 1)) < unusable] = INF
    from_scipy = merit(costs, assign(costs))
    monkeypatch.setattr(assignment, "_MAX_SQUARE_USERS", 0)
    assert merit(costs, assign(costs)) == pytest.approx(from_scipy)
    monkeypatch.setattr(assignment, "MAX_NODES", 70)
    assert merit(costs, assign(costs)) == pytest.approx(from_scipy)


def test_no_relays_or_no_users():
    assert assign(np.empty((2, 0))).tolist() == [NO_RELAY, NO_RELAY]
    assert assign(np.empty((0, 2))).tolist() == []


def test_a_full_cell_is_assigned_without_scipy():
    script = (
        "import sys, basestation.core, basestation.assignment as s;"
        "s.assign([[1, 2]] * 61); print('scipy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_memory_is_users_times_relays_and_the_result_still_the_best(monkeypatch):
    costs = np.random.default_rng(0).random((800, 5)) + np.arange(5)
    with monkeypatch.context() as patch:
        patch.setattr(assignment, "_MAX_SQUARE_USERS", len(costs))
        from_scipy = merit(costs, assign(costs))
    tracemalloc.start()
    chosen = assign(costs)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 10 * costs.nbytes
    assert merit(costs, chosen) == pytest.approx(from_scipy)
