"""The real cores on the virtual air: what goes in comes out."""

import numpy as np
import pytest

from common.config.changes import edited
from common.config.load import checked
from common.errors import UsageError
from common.mac.control import label_of
from common.mac.layout import Layout
from tests.cell.harness import BS, Flow, both_ways, cell, change, goodput_bps, plan, rates_bps


def chunks(data):
    return [data[start : start + 1000] for start in range(0, len(data), 1000)] + [b""]


def carry(sim, down, up, seconds):
    files = [chunks(down), chunks(up)]
    flows = [Flow(sim, BS, "u1", files[0]), Flow(sim, "u1", BS, files[1])]
    return sim.run(seconds, lambda: [flow.count for flow in flows] == [len(f) for f in files])


RANDOM = np.random.default_rng(0).bytes(200_000)


@pytest.mark.parametrize(
    ("down", "up"),
    [(RANDOM, RANDOM[:777]), (b"", RANDOM[:50_000]), (bytes(50_000), bytes(50_000)), (b"", b"")],
    ids=["unequal", "one empty", "zeros", "both empty"],
)
def test_files_arrive_whole(down, up):
    assert carry(cell(), down, up, 3)


def test_files_arrive_whole_when_a_third_of_the_bursts_are_lost():
    sim = cell(air__burst_loss=1 / 3)
    assert carry(sim, RANDOM, RANDOM[::-1], 10)
    relay = sim.cores["r1"].status()  # The UE makes up for some, from repeats.
    assert relay["missed_beacons"] > relay["frames"] / 4


def test_an_idle_side_does_not_slow_the_other():
    sim = cell(cell__mcs="qpsk-1/2")
    flow = Flow(sim, "u1", BS)
    sim.run(0.7)
    assert rates_bps(sim, [flow], 1)[0] > 0.98 * goodput_bps(cell(cell__mcs="qpsk-1/2"))[1] > 1e6


def test_an_idle_cell_sends_only_beacons_and_soundings():
    sim, lengths = cell(), set()
    assert carry(sim, b"x", b"y", 2)
    sim.run(0.5)
    sim.taps.append(lambda _, burst: lengths.add(len(burst.samples)))
    sim.run(0.5)
    layout = Layout(sim.config)
    assert lengths == {layout.beacon_samples, layout.numerology.training_samples}


def test_the_frame_number_wraps():
    sim = cell(first_frame=2**32 - 70, cell__mcs="qpsk-1/2")
    flows = both_ways(sim)
    sim.run(0.5)
    assert (rates_bps(sim, flows, 0.5) > 1.2e6).all()
    assert sim.cores["u1"].frame < 50
    assert sim.cores[BS].status()["links"]["u1"]["retransmitted_bytes"] == 0


def test_receipts_suit_a_relay_that_joins_after_the_wrap():
    """Its slots' numbers are then lower than the ends'."""
    sim = cell([(620, 0)], first_frame=2**32 - 30, radio__sample_rate=1e6, air__burst_loss=0.05)
    both_ways(sim)
    sim.run(0.5)
    sim.kill("r1")
    sim.start("r1")
    sim.run(0.5)
    link, lost_slots = sim.link(BS, "u1"), []
    assert sim.cores["r1"].slot < 2**32 < sim.cores[BS].slot
    link.on_lost = lambda label, _: lost_slots.append(label_of(sim.cores[BS].slot) - label)
    sim.run(1)
    assert lost_slots
    assert max(age % 127 for age in lost_slots) < 10


def test_sync_holds_for_a_minute_with_oscillators_10_ppm_apart():
    sim = cell(
        relays=[(620, 0)],
        cell__mcs="qpsk-1/2",
        cell__frame_ms=50,  # The clocks drift five times as far between beacons as by default.
        basestation__oscillator_ppm=0,
        relay__r1__oscillator_ppm=10,
        ue__u1__oscillator_ppm=-10,
    )
    sim.run(59)
    flows = both_ways(sim)
    sim.run(0.6)
    assert (rates_bps(sim, flows, 0.7) > 1.2e6).all()
    for name, ppm in (("r1", 10), ("u1", -10)):
        status = sim.cores[name].status()
        assert (status["sync_losses"], status["missed_beacons"]) == (0, 0)
        assert status["worst_timing_error_samples"] < 0.5
        assert status["oscillator_ppm"] == pytest.approx(ppm, abs=0.05)


@pytest.mark.parametrize(
    "settings",
    [
        {"cell__frame_ms": 3},
        {"cell__lead_frames": 3, "cell__guard_us": 300},
        {"radio__sample_rate": 1e6, "cell__frame_ms": 20},
        {"radio__sample_rate": 20e6, "cell__frame_ms": 4},
        {
            "basestation__pipeline_samples": 200,
            "relay__r2__pipeline_samples": 200,
            "ue__u1__pipeline_samples": 200,
        },
        {
            "basestation__pipeline_samples": 0,
            "relay__r2__pipeline_samples": 0,
            "ue__u1__pipeline_samples": 200,
        },
    ],
)
def test_other_frames_and_radios(settings):
    sim = cell(cell__mcs="qpsk-1/2", **settings)
    assert carry(sim, RANDOM[:30_000], RANDOM[:30_000], 3)
    assert sim.late_bursts == 0
    assert sim.cores["r2"].status()["decoded_by"]["failed"] == 0
    assert [sim.cores[end].status()["broadcast_blocks"]["failed"] for end in (BS, "u1")] == [0, 0]


def test_a_transfer_survives_fading():
    sim = cell(air__fading="rayleigh", air__doppler_hz=5, air__delay_spread_ns=100)
    assert carry(sim, RANDOM, RANDOM, 10)


def test_strategy_and_rate_change_under_traffic():
    sim = cell(cell__mcs="qpsk-1/2")
    flows = both_ways(sim)
    for strategy, mcs in [("four-slot", "qpsk-1/2"), ("sc-pnc", "bpsk-1/2"), ("pnc-b", "qpsk-3/4")]:
        sim.run(0.3)
        change(sim, cell__strategy=strategy, cell__mcs=mcs)
        sim.run(0.3)
        assert (plan(sim)["strategy"], plan(sim)["bc_mcs"][:8]) == (strategy, mcs)
        assert (rates_bps(sim, flows, 0.3) > 4e5).all()


def test_an_answer_leaves_in_the_step_that_brought_the_question():
    no_last_call = {"cell__lead_ms": 20}
    sim = cell([(620, 0)], cell__mcs="qpsk-1/2", radio__sample_rate=2e6, **no_last_call)
    frames = []
    sim.run(0.6)
    asker, answerer = sim.link(BS, "u1"), sim.link("u1", BS)

    def echo(name):
        now = sim.cores[name].slots_elapsed
        if name == "u1" and (question := answerer.receive()):
            answerer.send(question, now)
        elif name == BS and (not frames or asker.receive()):
            frames.append(now)
            asker.send(b"ping", now)

    sim.pumps.append(echo)
    assert sim.run(1, lambda: len(frames) == 5)
    assert np.diff(frames).tolist() == [6] * 4


@pytest.mark.parametrize(("sender", "receiver"), [(BS, "u1"), ("u1", BS)])
@pytest.mark.parametrize("strategy", ["pnc-b", "direct"])
def test_data_that_comes_by_the_last_call_goes_a_frame_sooner(sender, receiver, strategy):
    sim = cell([(400, 0)], [(600, 0)], cell__strategy=strategy, radio__sample_rate=2e6)
    core, link = sim.cores[sender], sim.link(sender, receiver)
    sim.run(0.6)

    def delay_frames(seconds_left):
        sim.run(0.15)
        stepped = core.slots_elapsed
        sim.run(1, lambda: core.slots_elapsed > stepped)
        last_call, began = core.last_call, sim.seconds
        link.send(b"now", core.slots_elapsed)
        core.send_late(lambda _: seconds_left)
        leads_ms = [(burst.time - last_call) / 2e3 for burst in core.outbox.bursts]
        assert [lead_ms > 1.49 for lead_ms in leads_ms] == [True] * (seconds_left > 0)
        assert core.last_call is None
        sim.loops[sender].flush()
        assert sim.run(1, sim.link(receiver, sender).receive)
        return round((sim.seconds - began) / 0.01)

    assert delay_frames(0.001) == delay_frames(-0.001) - 1
    assert link.counters["retransmitted_bytes"] == 0


@pytest.mark.parametrize(
    ("settings", "lead_ms"),
    [
        ({"cell__lead_ms": 1}, 1),
        ({"cell__lead_ms": 4, "cell__lead_slots": 2}, 9),
        ({"cell__lead_ms": 4, "cell__lead_frames": 2}, 19),
        ({"cell__lead_ms": 10}, None),
    ],
)
def test_the_last_call_follows_the_lead(settings, lead_ms):
    sim, leads_ms = cell([(620, 0)], **settings), []
    sim.run(0.6)
    core, link = sim.cores[BS], sim.link(BS, "u1")
    sim.run(0.02, lambda: core.last_call)
    last_call = core.last_call
    link.send(b"now", core.slots_elapsed)
    sim.taps.append(lambda name, burst: name == BS and leads_ms.append(burst.time / 5e3))
    sim.run(0.02, lambda: leads_ms)
    assert (last_call and leads_ms[0] - last_call / 5e3) == pytest.approx(lead_ms, abs=0.01)


@pytest.mark.parametrize(
    ("cell_table", "slots", "lead_slots"),
    [
        ({}, 2, 1),
        ({"slot_ms": 1.5}, 7, 1),
        ({"frame_ms": 2.5}, 4, 1),
        ({"lead_frames": 1}, 2, 2),
        ({"lead_frames": 2, "frame_ms": 2.5}, 4, 2),
        ({"lead_frames": 2, "slot_ms": 2.5}, 4, 8),
    ],
)
def test_frames_keep_their_meaning_beside_slots(cell_table, slots, lead_slots):
    config = edited(checked({"cell": cell_table}), {"air.seed": 2})
    assert (config.frame_samples, config.slots_per_frame) == (50_000, slots)
    assert config.lead_slots == lead_slots


def test_a_lead_is_no_more_slots_than_receipts_can_tell_apart():
    long_lead = {"frame_ms": 100, "lead_frames": 8}
    config = checked({"cell": long_lead})
    assert (config.lead_slots, config.slots_per_frame) == (32, 4)
    with pytest.raises(UsageError, match="at most 32 slots, not 160"):
        checked({"cell": long_lead | {"slot_ms": 5}})


@pytest.mark.parametrize(
    "settings",
    [
        {"radio__sample_rate": 0.5e6, "cell__mcs": "qpsk-1/2"},
        {"radio__sample_rate": 1e6, "cell__frame_ms": 4},
        {"radio__sample_rate": 2e6, "cell__frame_ms": 2},
        {"cell__strategy": "four-slot", "cell__frame_ms": 1.5},
    ],
)
def test_the_first_releases_shortest_frames_run(settings):
    sim = cell([(620, 0)], **settings)
    # The slowest of them takes half a second for each message.
    assert (goodput_bps(sim, 2.4 if "cell__mcs" in settings else 0.3) > 2e4).all()
    status = sim.cores[BS].status()
    frames = 1e3 * status["air_seconds"] / sim.config.cell.frame_ms
    assert (status["frames"], sim.late_bursts) == (pytest.approx(frames, abs=1), 0)
