"""A scheduler of the user's own, in a simulated cell."""

import itertools
import math
import sys
from types import SimpleNamespace

import pytest

from common.errors import UsageError
from pncb.client import SimulatedCell
from pncb.extend import Contender, scheduler
from tests.cell.harness import both_ways, cell, rates_bps
from tests.pncb.test_extend import failures, run_the_manuals_examples

RELAYS, UES = [(620, 0), (-620, 0)], [(900, 0), (-900, 0)]
CELL = {
    "radio": {"sample_rate": 2e6},
    "relay": [{"name": f"r{n}", "position": place} for n, place in enumerate(RELAYS, 1)],
    "ue": [{"name": f"u{n}", "position": place} for n, place in enumerate(UES, 1)],
}


def test_a_running_cell_obeys_a_scheduler_and_the_limit_of_ues_at_once():
    seen = []

    @scheduler("not-u2")
    def not_u2(ues):
        seen.extend(ues)
        return [[-math.inf if ue.name == "u2" else rate for rate in ue.rates_bps] for ue in ues]

    def carried_bps():
        totals = running.run(0.2, warm_up_seconds=0.3)
        return [ue["down_bps"] + ue["up_bps"] for ue in totals["ues"]]

    def band_shares():
        return {plan["band_share"] for plan in running.status()["plans"].values()}

    run_the_manuals_examples()
    with SimulatedCell(CELL, ["cell.scheduler=above-50k"]) as running:
        running.run(0.6, warm_up_seconds=0)
        assert min(carried_bps()) > 5e5
        assert band_shares() == {0.5}
        assert running.scheduler(ues_at_once=1)["scheduler"] == "above-50k"
        assert min(carried_bps()) > 5e5
        assert band_shares() == {1}
        assert running.scheduler("not-u2", ues_at_once="auto") == running.scheduler()
        served_bps, refused_bps = carried_bps()
        assert (served_bps > 1e6, refused_bps) == (True, 0)
        with pytest.raises(UsageError, match="choose from proportional-fair"):
            running.scheduler("maxrate")
        with pytest.raises(UsageError, match="ues_at_once"):
            running.scheduler(ues_at_once=0)
    assert {(type(ue), len(ue.rates_bps)) for ue in seen} == {(Contender, 2)}


def busy_cell(policy):
    scheduler("mine")(policy)
    sim = cell(RELAYS[:1], UES[:1], cell__scheduler="mine", radio__sample_rate=1e6)
    return sim, both_ways(sim)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda ues: 1 / 0, "ZeroDivisionError"),
        (lambda ues: sys.exit(), "SystemExit"),
        (lambda ues: [[1] * 9], "need the shape (1, 1)"),
        (lambda ues: None, "need the shape (1, 1)"),
        (lambda ues: ues.pop().misspelt, "AttributeError"),
        (lambda ues: [math.inf], "+inf"),
    ],
)
def test_a_scheduler_that_fails_is_named_once_and_the_cell_carries_on(policy, cause):
    sim, flows = busy_cell(policy)
    sim.run(0.5)
    assert (rates_bps(sim, flows, 0.2) > 2e5).all()
    (failure,) = failures(sim)
    assert (failure["kind"], failure["plugin"]) == ("scheduler", "mine")
    assert cause in failure["error"]


def test_a_slow_scheduler_is_replaced_only_in_real_time(monkeypatch):
    clock = SimpleNamespace(perf_counter=itertools.count(step=0.004).__next__)
    monkeypatch.setattr("basestation.scheduler.time", clock)
    sim, flows = busy_cell(lambda ues: [-math.inf] * len(ues))
    sim.run(0.5)
    assert not rates_bps(sim, flows, 0.2).any()
    assert not failures(sim)
    sim.seconds_left = 1.0
    assert (rates_bps(sim, flows, 0.4) > 1e5).all()
    (failure,) = failures(sim)
    assert "it takes 4.0 ms" in failure["error"]
