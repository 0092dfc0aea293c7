"""A UE that hears only relays."""

import pytest

from tests.cell.harness import BS, both_ways, cell, change, plan, rates_bps

CHEAP = {"radio__sample_rate": 2e6}
NO_PATH_DB = -60


def between(one, other, snr_db):
    return {"between": [one, other], "snr_db": snr_db}


TEXTBOOK = [between(BS, "r1", 10), between("u1", "r1", 10)]


def set_both(sim, one, other, snr_db):
    sim.medium.set_link(one, other, snr_db)
    sim.medium.set_link(other, one, snr_db)


def test_the_textbook_channel_carries_nearly_what_it_does_with_a_beacon_path():
    def goodput_bps(links):
        sim = cell([None], [None], air__link=links, ue__u1__oscillator_ppm=10)
        flows = both_ways(sim)
        sim.run(1.4)
        return rates_bps(sim, flows, 0.5).mean(), sim

    hidden, sim = goodput_bps(TEXTBOOK)
    assert hidden > 0.9 * goodput_bps([*TEXTBOOK, between(BS, "u1", 10)])[0] > 1e6
    status = sim.cores["u1"].status()
    assert (status["beacon_from"], status["sync_losses"]) == ("r1", 0)
    assert status["worst_timing_error_samples"] < 1
    assert BS not in status["snr_db"]


@pytest.mark.parametrize(
    "pipelines", [(0, 0, 0, 0), (200, 200, 200, 200), (0, 200, 0, 200), (200, 0, 200, 0)]
)
def test_a_hidden_ue_is_handed_over_and_then_finds_the_base_station(pipelines):
    nodes = ("basestation", "relay__r1", "relay__r2", "ue__u1")
    delays = {f"{node}__pipeline_samples": n for node, n in zip(nodes, pipelines, strict=True)}
    links = [between(BS, "r1", 25), between(BS, "r2", 25), between("u1", "r1", 12)]
    sim = cell([None, None], [None], air__link=links, cell__frame_ms=20, **CHEAP, **delays)
    flows, ue = both_ways(sim), sim.cores["u1"]
    assert sim.run(3, lambda: all(flow.count for flow in flows))
    set_both(sim, "u1", "r2", 20)
    assert sim.run(2, lambda: plan(sim)["relay"] == "r2")
    sim.run(0.3)
    set_both(sim, "u1", "r1", NO_PATH_DB)
    sim.run(0.2)
    assert (rates_bps(sim, flows, 0.3) > 8e5).all()
    assert ue.status()["beacon_from"] == "r2"
    set_both(sim, "u1", BS, 15)
    assert sim.run(2, lambda: not sim.cores[BS].status()["repeaters"])
    assert (rates_bps(sim, flows, 0.6) > 8e5).all()
    assert (ue.status()["beacon_from"], ue.status()["sync_losses"], sim.late_bursts) == (BS, 0, 0)


def test_a_ue_that_loses_the_base_station_goes_on_beside_one_that_has_not():
    sim = cell([(620, 0), (0, 620)], [(900, 0), (0, 900)], **CHEAP)
    flows = both_ways(sim) + both_ways(sim, "u2")
    sim.run(0.6)
    assert sim.cores[BS].status()["repeaters"] == []
    set_both(sim, "u1", BS, NO_PATH_DB)
    sim.run(1.2)
    assert (rates_bps(sim, flows, 0.4) > 4e5).all()
    assert sim.cores[BS].status()["repeaters"] == ["r1"]
    assert plan(sim)["position"] is None


def test_a_strategy_that_cannot_reach_the_ue_delivers_nothing():
    links = [{"between": [end, "r1"], "snr_db": 15} for end in (BS, "u1")]
    sim = cell([None], [None], air__link=links, **CHEAP)
    flows = both_ways(sim)
    assert sim.run(2, lambda: all(flow.count for flow in flows))
    change(sim, cell__strategy="direct")
    sim.run(0.3)
    assert not rates_bps(sim, flows, 0.2).any()
    assert sim.cores[BS].status()["plans"] == {}
    change(sim, cell__strategy="pnc-b")
    sim.run(0.4)
    assert rates_bps(sim, flows, 0.2).all()


@pytest.mark.parametrize(("before", "after"), [("r1", "r1"), (BS, BS), ("r1", BS)])
def test_without_the_control_network_a_plan_outlasts_a_loss_of_sync(before, after):
    """The UE first finds the frame by a repeat, so its clock is not where the base station's own
    beacon would put it. Its plan's advance rests on that, and cannot be renewed."""
    links = [between(BS, "r1", 20), between("u1", "r1", 20)]
    sim = cell([None], [None], air__link=links, radio__sample_rate=1e6, cell__frame_ms=20)
    flows, ue = both_ways(sim), sim.cores["u1"]
    assert sim.run(3, lambda: all(flow.count for flow in flows))
    if before == BS:
        set_both(sim, "u1", BS, 15)
    assert sim.run(1, lambda: ue.status()["beacon_from"] == before)
    sim.partitioned.add(BS)
    sim.medium.set_loss(1)
    sim.run(0.6)
    sim.medium.set_loss(0)
    if after == BS:
        set_both(sim, "u1", BS, 15)
    counts = [flow.count for flow in flows]
    assert sim.run(2, lambda: all(f.count > n + 3 for f, n in zip(flows, counts, strict=True)))
    assert (ue.status()["beacon_from"], ue.status()["sync_losses"]) == (after, 1)


@pytest.mark.parametrize("frame_ms", [40, 100])
@pytest.mark.parametrize("relays", [1, 2])
def test_with_long_frames_a_ue_that_is_hidden_in_mid_transfer_finds_a_repeat(frame_ms, relays):
    """It loses sync before its request for repeats is met. Only the last relay reaches it."""
    links = [between(BS, f"r{n + 1}", 25) for n in range(relays)]
    links += [between("u1", f"r{relays}", 20), between("u1", BS, 15)]
    sim = cell(
        [None] * relays, [None], air__link=links, radio__sample_rate=0.5e6, cell__frame_ms=frame_ms
    )
    flows = both_ways(sim)
    assert sim.run(5, lambda: all(flow.count for flow in flows))
    set_both(sim, "u1", BS, NO_PATH_DB)
    assert sim.run(2, lambda: sim.cores["u1"].status()["sync_losses"])
    counts = [flow.count for flow in flows]
    assert sim.run(
        0.1 * frame_ms, lambda: all(f.count > n + 3 for f, n in zip(flows, counts, strict=True))
    )


def test_a_hidden_ue_that_has_come_nearer_finds_the_base_stations_beacon_though_it_is_early():
    sim = cell([(620, 0)], [(900, 0)], **CHEAP)
    ue = sim.cores["u1"]
    sim.run(0.5)
    set_both(sim, "u1", BS, NO_PATH_DB)
    assert sim.run(1, lambda: ue.status()["beacon_from"] == "r1")
    sim.medium.set_loss(1)
    sim.run(0.4)
    sim.medium.set_loss(0)
    assert sim.run(2, lambda: ue.status()["beacon_from"] == "r1")
    sim.medium.move("u1", (340, 0))
    sim.run(0.2)
    set_both(sim, "u1", BS, 15)
    assert sim.run(0.5, lambda: ue.status()["beacon_from"] == BS)


@pytest.mark.parametrize("sample_rate", [1e6, 5e6])
@pytest.mark.parametrize("pipeline_samples", [0, 10, 200])
def test_a_hidden_ue_attaches_with_any_delay(pipeline_samples, sample_rate):
    """Its first soundings are early, and must not land on the beacon."""
    delays = {f"{n}__pipeline_samples": pipeline_samples for n in ("relay__r1", "ue__u1")}
    links = [between(BS, "r1", 45), between("u1", "r1", 15)]
    sim = cell([None], [None], air__link=links, radio__sample_rate=sample_rate, **delays)
    flows = both_ways(sim)
    assert sim.run(2, lambda: all(flow.count for flow in flows))


def test_five_hidden_ues_behind_five_relays_are_all_served_in_four_places():
    links = [between(end, f"r{n}", 20) for n in range(1, 6) for end in (BS, f"u{n}")]
    sim = cell([None] * 5, [None] * 5, air__link=links, cell__frame_ms=40, radio__sample_rate=1e6)
    flows = [flow for n in range(1, 6) for flow in both_ways(sim, f"u{n}")]
    assert sim.run(20, lambda: all(flow.count for flow in flows))
    assert rates_bps(sim, flows, 1.5).all()
    assert len(sim.cores[BS].status()["repeaters"]) == 5


def test_in_slots_that_a_repeat_shortens_a_ue_does_not_sleep_into_its_turn():
    """u2 hears the base station at the very start of a slot."""
    links = [between(BS, "r1", 25), between("u1", "r1", 20), between(BS, "u2", 25)]
    sim = cell(
        [None], [None, None], air__link=links, cell__strategy="auto", cell__slot_ms=5, **CHEAP
    )
    flows = both_ways(sim) + both_ways(sim, "u2")
    assert sim.run(3, lambda: all(flow.count for flow in flows))
    sim.cores["u2"].reset_counters()
    sim.run(0.5)
    assert plan(sim, "u2")["strategy"] == "direct"
    assert sim.cores["u2"].status()["skipped_frames"] == 0
