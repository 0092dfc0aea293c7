"""Every strategy, unequal traffic, and repair on the hop that lost."""

import numpy as np
import pytest

from tests.cell.harness import BS, Flow, both_ways, cell, change, plan, rates_bps

CHEAP = {"radio__sample_rate": 2e6}
FADING = {"air__fading": "rayleigh", "air__doppler_hz": 20, "air__delay_spread_ns": 400}


def flows_of(sim, traffic):
    ways = {"down": [(BS, "u1")], "up": [("u1", BS)], "both": [(BS, "u1"), ("u1", BS)]}
    return [Flow(sim, *way) for way in ways[traffic]]


def mean_bps(sim, traffic="both", seconds=0.4):
    flows = flows_of(sim, traffic)
    sim.run(0.8)
    return rates_bps(sim, flows, seconds).mean()


def test_the_edge_cell_with_ldpc_and_its_rivals():
    pnc_b, three, four = (
        mean_bps(cell(cell__strategy=strategy)) for strategy in ("pnc-b", "three-slot", "four-slot")
    )
    assert pnc_b > 3.7e6
    assert pnc_b > three > 1.12 * four


@pytest.mark.parametrize(("strategy", "least_bps"), [("pnc-b", 5.5e6), ("auto", 9e6)])
def test_a_download_takes_the_air_that_the_uplink_leaves(strategy, least_bps):
    sim = cell(cell__strategy=strategy)
    assert mean_bps(sim, "down") > least_bps
    assert plan(sim)["strategy"] == {"auto": "direct-down"}.get(strategy, strategy)


@pytest.mark.parametrize(
    "strategy", ["pnc-b", "sc-pnc", "three-slot", "four-slot", "direct", "auto"]
)
def test_the_split_follows_the_traffic_within_half_a_second(strategy):
    sim = cell([(400, 0)], [(600, 0)], cell__strategy=strategy, **CHEAP)

    def down_share():
        sent = plan(sim)["burst_bytes"]
        return sent["down"] / (sent["down"] + sent["up"])

    down = Flow(sim, BS, "u1")
    sim.run(0.7)
    assert down_share() > 0.7
    up = Flow(sim, "u1", BS)
    assert sim.run(0.5, lambda: 0.4 < down_share() < 0.6)
    down._to_send = iter(())
    assert sim.run(2, lambda: not sim.link(BS, "u1").counters["queued_bytes"])
    assert sim.run(0.5, lambda: down_share() < 0.3)
    assert rates_bps(sim, [up], 0.3)[0] > 5e5


def test_direct_needs_no_relay():
    sim = cell([], [(300, 0)], cell__strategy="direct", **CHEAP)
    assert mean_bps(sim) > 1.5e6
    assert plan(sim)["relay"] is None


def test_auto_may_go_direct_one_way_under_fading_and_still_repairs():
    links = [
        (BS, "u1", 0),
        ("u1", BS, 18),
        (BS, "r1", 25),
        ("r1", BS, 5),
        ("u1", "r1", 5),
        ("r1", "u1", 22),
    ]
    links = [{"from": a, "to": b, "snr_db": snr_db + 3} for a, b, snr_db in links]
    sim = cell([None], [None], cell__strategy="auto", air__link=links, **CHEAP, **FADING)
    assert mean_bps(sim, seconds=0.6) > 5e5
    assert plan(sim)["strategy"] == "direct-up"
    assert all(sim.cores[end].status()["broadcast_blocks"]["repaired"] for end in (BS, "u1"))


@pytest.mark.parametrize("code", ["ldpc", "convolutional"])
@pytest.mark.parametrize("strategy", ["pnc-b", "four-slot", "direct"])
def test_more_parity_saves_a_hop_that_never_works_the_first_time(strategy, code):
    """16-QAM at rate 5/6 needs 12 dB or more, so no copy of a block would ever get through."""
    links = [{"between": [end, "r1"], "snr_db": 9} for end in (BS, "u1")] + [
        {"between": [BS, "u1"], "snr_db": 9}
    ]
    rates = {
        "ue__u1__ma_mcs": "16qam-5/6" if strategy == "direct" else "bpsk-1/2",
        "ue__u1__bc_mcs": "16qam-5/6",
    }
    sim = cell([None], [None], air__link=links, cell__strategy=strategy, cell__code=code, **rates)
    assert mean_bps(sim, seconds=0.2) > 5e4
    # From here on, as many repairs are under way at the start as at the end.
    for core in sim.cores.values():
        core.reset_counters()
    sim.run(0.3)
    counts = sim.cores["u1"].status()["broadcast_blocks"]
    assert counts["good"] == 0
    assert counts["repaired"] > 0.8 * counts["failed"]
    sent = sim.link(BS, "u1").counters
    assert sent["retransmitted_bytes"] < 0.1 * sent["acknowledged_bytes"]


def test_a_block_that_the_relay_lost_goes_again_once_and_soon():
    sim = cell([(620, 0)], cell__mcs="qpsk-1/2")
    both_ways(sim)
    sim.run(0.6)
    link, spoiled = sim.link("u1", BS), []

    def spoil_once(name, samples):
        if name == "r1" and not spoiled:
            spoiled.append(name)
            for start in (8000, 32_000):  # In either slot.
                samples[start:][:4000] = 0.1 * np.random.default_rng(0).standard_normal(4000)

    sim.disturbers.append(spoil_once)
    sim.run(0.022)
    lost_bytes = link.counters["retransmitted_bytes"]
    sim.run(0.3)
    assert link.counters["retransmitted_bytes"] == lost_bytes > 400


@pytest.mark.parametrize("code", ["ldpc", "convolutional"])
def test_plans_may_change_in_the_middle_of_repairs(code):
    """`Flow` checks every byte."""
    sim = cell([(620, 0), (600, 0)], cell__code=code, **CHEAP, **FADING)
    flows = both_ways(sim)
    changes = [{"cell__strategy": name} for name in ("three-slot", "auto", "four-slot", "pnc-b")]
    changes += [{"ue__u1__relay": "r1"}, {"cell__mcs": "16qam-3/4"}, {"ue__u1__relay": "r2"}]
    soft_bytes = []
    for settings in [{}, {}, *changes, {"cell__mcs": "auto"}]:
        change(sim, **settings)
        sim.run(0.2)
        sim.run(0.1, lambda: sim.cores[BS].status()["soft_buffer_bytes"])
        soft_bytes.append(sim.cores[BS].status()["soft_buffer_bytes"])
    assert sum(map(bool, soft_bytes)) >= 4
    sim.run(0.4)
    assert (rates_bps(sim, flows, 0.5) > 2e5).all()


@pytest.mark.parametrize("ends", [("u1", BS), (BS, "u1")], ids=["up", "down"])
def test_one_busy_direction_never_stalls_behind_the_relays_queue(ends):
    """The hop to the relay has more blocks than the hop from it, so a queue builds up."""
    sim = cell([(450, 0)], [(200, 0)], cell__strategy="sc-pnc", air__seed=1016164991)
    flow = Flow(sim, *ends)
    sim.run(0.7)
    assert min(rates_bps(sim, [flow], 0.1)[0] for _ in range(4)) > 3e6
    assert sim.cores["r1"].status()["declined_blocks"] == 0
