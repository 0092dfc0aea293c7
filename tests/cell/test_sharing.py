"""Several UEs in one slot."""

from collections import Counter

import pytest

from pncb.client import SimulatedCell
from tests.cell.harness import BS, both_ways, cell, change, rates_bps

RELAYS = [(560, 0), (0, 560), (-560, 0), (0, -560)]
UES = [(900, 0), (0, 900), (-900, 0), (0, -900)]
NAMES = ["u1", "u2", "u3", "u4"]


def busy(sim):
    return [flow for ue in sim.config.ue for flow in both_ways(sim, ue.name)]


def ues_at_once(sim):
    """In each of the last slots."""
    return list(Counter(grant["slot"] for grant in sim.cores[BS].grid()).values())


def test_four_ues_share_slots_and_carry_more_than_in_turns_as_the_setting_changes():
    sim = cell(RELAYS, UES, cell__ues_at_once=1)
    flows = busy(sim)
    sim.run(0.8)
    in_turns_bps = rates_bps(sim, flows, 0.4)
    assert set(ues_at_once(sim)) == {1}
    change(sim, cell__ues_at_once="auto")
    sim.run(0.6)
    shared_bps = rates_bps(sim, flows, 0.4)
    assert min(ues_at_once(sim)) >= 2
    assert shared_bps.sum() > 1.1 * in_turns_bps.sum()
    assert shared_bps.min() > 0.8 * shared_bps.max()
    change(sim, cell__ues_at_once=1)
    assert rates_bps(sim, flows, 0.2).all()
    assert set(ues_at_once(sim)) == {1}
    assert sim.late_bursts == 0


def test_one_relay_serves_two_ues_at_once():
    sim = cell([(400, 0)], [(850, 50), (850, -50)])
    flows = busy(sim)
    sim.run(1.2)
    assert (rates_bps(sim, flows, 0.3) > 5e5).all()
    assert set(ues_at_once(sim)) == {2}
    assert {grant["relay"] for grant in sim.cores[BS].grid()} == {"r1"}


@pytest.mark.parametrize(
    "trouble",
    [
        {"air__link": [{"between": [BS, "u1"], "snr_db": -60}]},
        {"air__burst_loss": 0.1},
    ],
    ids=["a hidden UE", "lost beacons"],
)
def test_slots_are_still_shared_when_grants_must_be_named_twice(trouble):
    sim = cell(RELAYS[:2], [*UES[:2], (850, 200), (200, 850)], **trouble)
    flows = busy(sim)
    assert sim.run(4, lambda: all(flow.count for flow in flows))
    sim.run(0.7)
    assert (rates_bps(sim, flows, 0.5) > 2e5).all()
    assert sim.cores[BS]._planner.names_twice
    assert min(ues_at_once(sim)) == 2
    assert sim.late_bursts == 0


def test_a_call_beside_busy_ues_gets_small_grants_promptly():
    tables = {
        "relay": [{"name": f"r{n}", "position": p} for n, p in enumerate(RELAYS[:3], 1)],
        "ue": [{"name": ue, "position": p} for ue, p in zip(NAMES, UES[:3], strict=False)],
    }
    traffic = [{"ue": "u1", "model": "periodic"}, {"ue": "u2"}, {"ue": "u3"}]
    with SimulatedCell(tables) as sim:
        totals = sim.run(0.5, traffic=traffic, warm_up_seconds=1.5)
    assert 0 < totals["ues"][0]["air_share"] < 0.08
    for call in totals["flows"][:2]:
        assert call["delivered"] >= call["sent"] - 2
        assert call["delay_ms"]["max"] < 40
    assert all(flow["bps"] > 1.5e6 for flow in totals["flows"][2:])
