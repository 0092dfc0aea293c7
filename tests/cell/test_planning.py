"""Plans rest on what each relay really runs and achieves, and outlast the control network."""

import numpy as np
import pytest
from msgspec.structs import replace

from basestation.survey import Survey
from common.config.changes import edited
from common.control.messages import Report
from common.mac.blocks import masks_of
from common.mac.plan import PLAN_NUMBERS, PLANS_KEPT_PER_UE
from tests.cell.harness import BS, Flow, both_ways, cell, change, plan, rates_bps

CHEAP = {"radio__sample_rate": 1e6, "cell__frame_ms": 20}
FADING = {"air__fading": "rayleigh", "air__doppler_hz": 5}


@pytest.mark.parametrize("node", [BS, "r1", "r2", "u1"])
def test_under_fading_traffic_outlasts_any_one_nodes_control_link(node):
    sim = cell(**CHEAP, **FADING)
    flows = both_ways(sim)
    sim.run(1)
    assert sim.run(3, lambda: plan(sim)["relay"] == "r2")
    sim.partitioned.add(node)
    sim.run(1.5)
    assert (rates_bps(sim, flows, 2) > 1e5).all()


def test_no_number_of_offers_pushes_out_the_plan_in_force():
    sim = cell(**CHEAP, cell__mcs="qpsk-1/2")
    flows = both_ways(sim)
    sim.run(0.6)
    in_force = sim.cores[BS]._planner.offers["u1"].plan
    for n in range(1, 3 * PLANS_KEPT_PER_UE):
        offer = replace(in_force, number=in_force.number % 60_000 + n, replaces=in_force.number)
        sim.cores["u1"].on_message(BS, offer)
    sim.partitioned.add(BS)
    sim.run(0.2)
    assert (rates_bps(sim, flows, 0.4) > 1e5).all()


@pytest.mark.parametrize(
    ("setting", "forced", "freed"),
    [
        ("ue__u1__bc_mcs", "64qam-5/6", None),
        ("cell__mcs", "16qam-5/6", "auto"),
        ("cell__stages", ["xor_cd"], ["xor_cd", "rmud", "sic", "joint"]),
    ],
)
def test_one_experiment_leaves_no_mark_on_the_next(setting, forced, freed):
    sim = cell([(620, 0)], radio__sample_rate=2e6)
    flows = both_ways(sim)
    sim.run(0.6)
    normal = rates_bps(sim, flows, 0.5).mean()
    change(sim, **{setting: forced})
    sim.run(0.5)
    hampered = rates_bps(sim, flows, 1).mean()
    assert hampered < 0.95 * normal
    change(sim, **{setting: freed})
    sim.run(0.5)
    assert rates_bps(sim, flows, 0.5).mean() > max(0.9 * normal, (hampered + normal) / 2)


def test_rates_follow_the_stages_that_one_relay_runs():
    sim = cell(**CHEAP)
    flows = both_ways(sim)
    sim.run(1)
    before = plan(sim)["ma_mcs"]
    sim.cores["r2"].reconfigure(edited(sim.config, {"cell.stages": ["xor_cd"]}))
    sim.run(0.4)
    sim.cores["r2"].reset_counters()
    assert (rates_bps(sim, flows, 0.6) > 2e5).all()
    assert plan(sim)["ma_mcs"] != before
    counts = sim.cores["r2"].status()["decoded_by"]
    assert counts["xor_cd"] > 0.85 * sum(counts.values())


def test_best_leaves_a_relay_that_achieves_less_than_its_snrs_promise():
    sim = cell([(620, 0), (560, 0)], cell__selection="best", **CHEAP)
    both_ways(sim)
    sim.run(1)
    first = plan(sim)["relay"]
    cascade = sim.cores[first]._uplinks._cascade
    receive = cascade.receive

    def only_bpsk(samples, due, senders, shape, masks, **options):
        masks = masks if shape.bits_per_tone == 1 else masks_of(0, 0)
        return receive(samples, due, senders, shape, masks, **options)

    cascade.receive = only_bpsk
    assert sim.run(5, lambda: plan(sim)["relay"] != first)


def test_a_full_cell_serves_every_ue_soon_and_sends_none_to_a_far_relay():
    def ring(metres, count):
        return [(z.real, z.imag) for z in metres * np.exp(2j * np.pi * np.arange(count) / count)]

    sim = cell(ring(560, 4), ring(700, 20), **CHEAP)
    flows = [Flow(sim, BS, ue.name, [b"first"]) for ue in sim.config.ue]
    # The time grows with the count of UEs, and 57 of them may take 500 frames.
    assert sim.run(
        500 * 20 / 57 * CHEAP["cell__frame_ms"] / 1000, lambda: all(flow.count for flow in flows)
    )
    plans = [event.fields for _, _, event in sim.events if event.name == "plan"]
    nearest = {ue.name: f"r{round(n / 5) % 4 + 1}" for n, ue in enumerate(sim.config.ue)}
    assert [p["relay"] for p in plans] == [nearest[p["ue"]] for p in plans]


def test_a_relay_without_a_duty_sleeps_through_most_frames_and_can_still_take_over():
    sim = cell([(450, 0), (620, 0)], [(900, 0)], ue__u1__relay="r2", radio__sample_rate=1e6)
    flow = Flow(sim, BS, "u1")
    sim.run(3.1)
    before = sim.counts["r1"]["windows"]
    sim.run(0.4)
    assert sim.counts["r1"]["windows"] - before < 0.45 * 40
    assert sim.cores["r1"].status()["missed_beacons"] == 0
    change(sim, ue__u1__relay="r1")
    sim.run(0.5)
    assert plan(sim)["relay"] == "r1"
    assert rates_bps(sim, [flow], 0.2)[0] > 3e5


def test_a_report_that_comes_during_a_review_takes_no_link_from_it(monkeypatch):
    """The radio's thread may deliver one at any moment: here, that a relay has lost the beacon."""
    sim, soundings, interrupted = cell(cell__selection="best"), Survey.soundings, []
    assert sim.run(1, lambda: plan(sim))

    def after_a_report(survey, ue, relay):
        sim.cores[BS].on_message("r2", Report(None, (), {}))
        interrupted.append(relay)
        return soundings(survey, ue, relay)

    sim.run(0.3)
    monkeypatch.setattr(Survey, "soundings", after_a_report)
    sim.run(0.7)
    assert "r2" in interrupted
    assert plan(sim)


def test_a_relay_that_a_ue_has_left_gives_its_plans_numbers_back():
    """Or many UEs that move among many relays would use the numbers up."""
    sim = cell(ue__u1__relay="r1", radio__sample_rate=1e6, cell__frame_ms=20)
    assert sim.run(1, lambda: plan(sim))
    change(sim, ue__u1__relay="r2")
    assert sim.run(1, lambda: plan(sim)["relay"] == "r2")
    assert sim.cores["r1"]._plans
    assert sim.run(2.5, lambda: not sim.cores["r1"]._plans)


def test_planning_goes_on_when_the_nodes_claim_to_hold_every_number(monkeypatch):
    monkeypatch.setattr(Survey, "held_plans", lambda _: set(range(PLAN_NUMBERS)))
    sim = cell(radio__sample_rate=1e6, cell__frame_ms=20)
    assert sim.run(1, lambda: plan(sim))
