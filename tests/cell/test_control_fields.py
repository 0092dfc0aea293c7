"""What the nodes tell each other beside their blocks."""

import pytest

from common.link.link import DataLink
from common.node.end import End
from tests.cell.harness import BS, Flow, both_ways, cell, change, plan, rates_bps

CHEAP = {"radio__sample_rate": 2e6}
FADING = {"air__fading": "rayleigh", "air__doppler_hz": 20, "air__delay_spread_ns": 400}


@pytest.mark.parametrize("strategy", ["pnc-b", "three-slot", "four-slot", "direct"])
def test_the_base_station_hears_how_much_a_ue_wants_to_send(strategy):
    sim = cell([(400, 0)], [(600, 0)], cell__strategy=strategy, radio__sample_rate=1e6)
    sim.run(0.5)
    reports = []
    sim.cores[BS]._planner.on_queue_report = lambda ue, wanted: reports.append(wanted)
    Flow(sim, BS, "u1", [b"to be acknowledged"])
    sim.run(0.3)
    assert 0 < max(reports) < 200
    Flow(sim, "u1", BS)
    sim.run(0.1)
    assert min(reports[-3:]) > 1000


@pytest.mark.parametrize(
    ("strategy", "relayed", "direct"), [("direct-up", BS, "u1"), ("direct-down", "u1", BS)]
)
def test_receipts_reach_an_end_through_the_other(strategy, relayed, direct, monkeypatch):
    snrs_db = {(relayed, direct): -20, (direct, relayed): 21, (relayed, "r1"): 25}
    snrs_db |= {("r1", relayed): 8, (direct, "r1"): 8, ("r1", direct): 25}
    links = [{"from": a, "to": b, "snr_db": snr_db} for (a, b), snr_db in snrs_db.items()]
    sim = cell([None], [None], cell__strategy="auto", air__link=links, **CHEAP, **FADING)
    flows, told, on_lost = both_ways(sim), [], DataLink.on_lost
    sim.run(1)

    def spy(link, *receipt):
        told.append(link)
        on_lost(link, *receipt)

    monkeypatch.setattr(DataLink, "on_lost", spy)
    assert all(rates_bps(sim, flows, 0.2).all() for _ in range(4))
    assert plan(sim)["strategy"] == strategy
    assert told.count(sim.link(relayed, direct)) > 5


def test_a_request_to_hold_back_ends_with_its_plan(monkeypatch):
    sim = cell([(620, 0)], cell__mcs="qpsk-3/4")
    flows, end = [Flow(sim, BS, "u1")], sim.cores[BS]._end
    sim.run(0.6)
    monkeypatch.setattr(End, "_obey", lambda *_: None)  # The relay's advice no longer comes.
    peer = end._peers["u1"]
    peer.hold_back = 99, peer.hold_back[1]
    assert rates_bps(sim, flows, 0.1)[0] < 1e6
    change(sim, cell__mcs="qpsk-1/2")
    sim.run(0.2)
    assert rates_bps(sim, flows, 0.1)[0] > 1e6


@pytest.mark.parametrize("lead_slots", [1, 2])
def test_what_a_change_of_block_size_drops_goes_again_at_once(lead_slots):
    sim = cell([(620, 0)], cell__mcs="qpsk-3/4", cell__lead_slots=lead_slots)
    flows, link = both_ways(sim), sim.link(BS, "u1")
    sim.run(0.6)
    before, sizes = link.counters["retransmitted_bytes"], [plan(sim)["block_bytes"]]
    change(sim, cell__mcs="bpsk-1/3")
    assert sim.run(0.3, lambda: sim.cores[BS]._end._peers["u1"]._way[1] not in sizes)
    assert link.counters["retransmitted_bytes"] > before
    sim.run(0.2)
    assert link.counters["retransmitted_bytes"] - before < lead_slots * 0.005 * 3e6 / 8
    assert rates_bps(sim, flows, 0.1).all()
