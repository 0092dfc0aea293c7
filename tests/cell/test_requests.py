"""Grants and scheduling requests cross the air, whatever becomes of the control network."""

import pytest

from tests.cell.harness import BS, Flow, both_ways, cell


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
