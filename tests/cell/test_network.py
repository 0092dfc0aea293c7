"""Relay choice, rates and sharing, measured on the air."""

from collections import defaultdict

import numpy as np
import pytest

from common.phy.numerology import numerology_of
from tests.cell.harness import BS, Flow, both_ways, cell, change, goodput_bps, plan, rates_bps


def test_pnc_doubles_four_slot_at_one_rate():
    pnc, four = (
        goodput_bps(cell(cell__mcs="bpsk-1/2", cell__strategy=s), 1.5)
        for s in ("pnc-b", "four-slot")
    )
    assert (pnc >= 1.9 * four).all()
    # A quarter of the data tones at half a bit each is the most that four slots could carry.
    assert (four > 0.8 * 5e6 / 80 * 48 / 2 / 4).all()


def test_pnc_b_and_sc_pnc_take_the_papers_relays():
    sims = [
        cell(cell__strategy=strategy, cell__code="convolutional", cell__outage_snr_db=0)
        for strategy in ("pnc-b", "sc-pnc")
    ]
    pnc_b, sc_pnc = (goodput_bps(sim).sum() for sim in sims)
    assert [plan(sim)["relay"] for sim in sims] == ["r2", "r1"]
    assert pnc_b >= 1.2 * sc_pnc
    assert plan(sims[0])["paper"]["rate"] == pytest.approx(2.029, abs=0.05)
    assert plan(sims[1])["rho_ma"] == pytest.approx(0.5, abs=0.01)


def test_the_phases_on_the_air_are_the_logged_ones():
    sim, samples = cell(cell__code="convolutional"), defaultdict(set)
    both_ways(sim)
    sim.run(1)
    sim.taps.append(lambda name, burst: samples[name].add(len(burst.samples)))
    for _ in range(10):  # Until one plan has stood throughout.
        number = plan(sim)["plan"]
        sim.run(0.1)
        samples.clear()
        sim.run(0.05)
        if plan(sim)["plan"] == number:
            break
    logged = [event.fields for _, _, event in sim.events if event.name == "plan"][-1]
    ma, bc = max(samples["u1"]), max(samples["r2"])
    assert [max(samples[BS]), ma, bc] == [ma, *(hop["samples"] for hop in logged["hops"])]
    numerology = numerology_of(sim.config)
    rows_a_frame = 2 * numerology.rows_per_symbol * ma / numerology.symbol_samples
    assert logged["ma_symbols"] == rows_a_frame
    assert logged["rho_ma"] == pytest.approx(ma / (ma + bc), abs=1e-4)
    assert logged["rho_ma"] < 0.45


def links(**snrs_db):
    pairs = {
        "a_r": (BS, "r1"),
        "b_r": ("u1", "r1"),
        "r_a": ("r1", BS),
        "r_b": ("r1", "u1"),
        "a_b": (BS, "u1"),
    }
    return [{"from": pairs[k][0], "to": pairs[k][1], "snr_db": v} for k, v in snrs_db.items()]


def test_strong_links_on_a_bench_without_positions():
    sim = cell([None], [None], air__link=links(a_r=35.5, b_r=25.5, r_a=25, r_b=25, a_b=20))
    assert (goodput_bps(sim) > 3.5e6).all()


def test_a_notch_lowers_the_rate_that_the_mean_snr_would_allow():
    settings = {"air__link": links(a_r=35, b_r=15, r_a=20, r_b=20, a_b=20), "air__seed": 3}
    sim = cell([None], [None], air__delay_spread_ns=300, **settings)
    flows = both_ways(sim)
    sim.run(1)
    first = next(event.fields for _, _, event in sim.events if event.name == "plan")
    assert plan(sim)["blocks"] * plan(sim)["block_bytes"] < first["blocks"] * first["block_bytes"]
    planned_bps = 800 * plan(sim)["blocks"] * plan(sim)["block_bytes"]
    assert (rates_bps(sim, flows, 0.6) > 0.8 * planned_bps).all()


def test_a_relay_with_no_time_for_the_joint_stage_gets_rates_that_do_without():
    close = links(a_r=22, b_r=20, r_a=25, r_b=25, a_b=20)
    sim = cell([None], [None], air__link=close, cell__code="convolutional")
    sim.seconds_left = 0
    flows = both_ways(sim)
    sim.run(0.9)
    first = next(event.fields for _, _, event in sim.events if event.name == "plan")
    assert first["ma_mcs"] in ("16qam-2/3", "16qam-7/10", "16qam-3/4")
    assert plan(sim)["ma_mcs"] in ("16qam-9/20", "16qam-1/2")
    assert (rates_bps(sim, flows, 0.3) > 3e6).all()
    relay = sim.cores["r1"].status()
    assert relay["hurried_blocks"] > relay["decoded_by"]["joint"] == 0


def test_eight_users_get_a_relay_each_and_equal_air_time():
    bearings = np.exp(2j * np.pi * np.arange(8) / 8)
    relays, ues = (
        [(z.real, z.imag) for z in metres * bearings] for metres in (560, np.linspace(650, 950, 8))
    )
    sim, bursts = cell(relays, ues, cell__frame_ms=5), defaultdict(int)
    flows = [flow for n in range(1, 9) for flow in both_ways(sim, f"u{n}")]
    sim.run(1.2)
    sim.taps.append(
        lambda name, b: bursts.__setitem__(name, bursts[name] + (len(b.samples) > 1000))
    )
    assert (rates_bps(sim, flows, 0.6) > 1e5).all()
    assert [plan(sim, f"u{n}")["relay"] for n in range(1, 9)] == [f"r{n}" for n in range(1, 9)]
    frames = np.array([bursts[f"u{n}"] for n in range(1, 9)])
    assert frames.sum() ** 2 / (8 * (frames**2).sum()) >= 0.95


def test_users_share_a_relay_and_an_idle_one_takes_no_air():
    sim = cell([(620, 0)], [(900, 0), (850, 100)], cell__mcs="qpsk-1/2")
    flow = Flow(sim, BS, "u2")
    sim.run(1)
    assert rates_bps(sim, [flow], 0.5)[0] > 1.25e6
    assert plan(sim)["shares_relay"]


def test_with_exclusive_relays_two_users_who_want_one_get_one_each():
    sim = cell(ues=[(900, 0), (880, 0)], cell__exclusive_relays=True)
    sim.run(0.5)
    # It is a near tie who should give way, so that can take a few dwells.
    assert sim.run(3, lambda: {plan(sim, ue)["relay"] for ue in ("u1", "u2")} == {"r1", "r2"})


@pytest.mark.parametrize("selection", ["gradient", "best"])
def test_a_moving_user_is_handed_over(selection):
    sim = cell([(620, 0), (0, 450)], cell__selection=selection, cell__mcs="qpsk-1/2")
    flows = both_ways(sim)
    sim.run(0.6)
    assert plan(sim)["relay"] == "r1"
    sim.medium.move("u1", (100, 650))
    assert sim.run(2, lambda: plan(sim)["relay"] == "r2")
    sim.run(0.5)
    assert (rates_bps(sim, flows, 0.3) > 1.2e6).all()
    assert (
        sum(
            e.name == "plan" and e.fields["previous_relay"] != e.fields["relay"]
            for _, _, e in sim.events
        )
        == 2
    )


def test_service_resumes_within_a_second_of_a_relays_death_and_returns_with_it():
    sim = cell(cell__mcs="qpsk-1/2")
    flows = both_ways(sim)
    sim.run(0.6)
    sim.kill("r2")
    sim.run(0.1)
    counts = [flow.count for flow in flows]
    assert sim.run(0.9, lambda: all(f.count > c for f, c in zip(flows, counts, strict=True)))
    assert plan(sim)["relay"] == "r1"
    sim.start("r2")
    assert sim.run(2, lambda: plan(sim)["relay"] == "r2")


def test_a_forced_plan_is_followed():
    sim = cell()
    sim.run(0.4)
    change(sim, ue__u1__relay="r1", ue__u1__ma_mcs="bpsk-1/2", ue__u1__bc_mcs="16qam-1/2")
    sim.run(0.2)
    assert [plan(sim)[key] for key in ("relay", "ma_mcs", "bc_mcs")] == [
        "r1",
        "bpsk-1/2",
        "16qam-1/2",
    ]


def test_the_cell_keeps_its_plan_while_the_control_network_is_down():
    sim = cell(cell__mcs="qpsk-1/2")
    flows = both_ways(sim)
    sim.run(0.6)
    sim.partitioned.add(BS)
    sim.run(1.2)
    assert (rates_bps(sim, flows, 0.3) > 1.2e6).all()
