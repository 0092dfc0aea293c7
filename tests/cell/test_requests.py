"""Grants and scheduling requests cross the air, whatever becomes of the control network."""

import pytest

from tests.cell.harness import BS, Flow, both_ways, cell, change, plan


def between(one, other, snr_db):
    return {"between": [one, other], "snr_db": snr_db}


OWN_RELAY = [between(BS, "r1", 25), between("u1", "r1", 15), between("u2", "r1", 15)]
ONLY_HEARS = [{"from": BS, "to": ue, "snr_db": 10} for ue in ("u1", "u2")]
WEAK_UPLINK = [{"from": ue, "to": BS, "snr_db": -2} for ue in ("u1", "u2")]


@pytest.mark.parametrize(
    ("links", "strategy"),
    [(OWN_RELAY + ONLY_HEARS, "pnc-b"), (OWN_RELAY, "pnc-b"), (ONLY_HEARS + WEAK_UPLINK, "direct")],
    ids=["by its relay", "hidden", "direct"],
)
def test_an_idle_ue_beside_a_busy_one_gets_a_slot_by_asking(links, strategy):
    sim = cell([None], [None, None], air__link=links, cell__strategy=strategy)
    busy = both_ways(sim, "u2")
    assert sim.run(4, lambda: all(flow.count for flow in busy))
    assert sim.run(2, lambda: len(sim.cores[BS].status()["plans"]) == 2)
    sim.run(0.5)
    sim.cores[BS].reset_counters()
    sim.run(0.3)
    assert sim.cores[BS].status()["granted_frames"]["u1"] == 0
    sim.partitioned.add(BS)
    flow = Flow(sim, "u1", BS, [b"now"])
    assert sim.run(0.12, lambda: flow.count)


def test_two_relays_do_not_pass_a_request_to_and_fro():
    """Both hold plans of u1's after its handover, and r2's tone is the same as u1's own."""
    sim = cell([(620, 0), (620, 60)], [(900, 0), (900, 60)])
    change(sim, ue__u1__relay="r2", ue__u2__relay="r2")
    busy = both_ways(sim, "u2")
    assert sim.run(4, lambda: plan(sim, "u1") and all(flow.count for flow in busy))
    change(sim, ue__u1__relay="r1")
    assert sim.run(2, lambda: plan(sim, "u1")["relay"] == "r1")
    sim.run(0.3)
    relay = sim.cores["r1"]  # As if it alone had heard u1 ask.
    relay._asking[0] = list(relay._plans.values())[-1].relay_advance_samples
    sim.cores[BS].reset_counters()
    sim.run(0.3)
    one_exchange = sim.cores[BS].status()["busy_slots"]["u1"]
    sim.run(0.3)
    assert 0 < one_exchange == sim.cores[BS].status()["busy_slots"]["u1"] < 10
