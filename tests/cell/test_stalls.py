"""No busy direction stalls, `auto` and `best` allow for fades, and a starved UE is warned of."""

from collections import Counter
from pathlib import Path

import pytest

from basestation import route
from pncb.client import SimulatedCell
from tests.cell.harness import BS, both_ways, cell, change, rates_bps

CHEAP = {"radio__sample_rate": 1e6, "cell__frame_ms": 20}
FADING = ["air.fading=rayleigh", "air.doppler_hz=20", "air.delay_spread_ns=400"]


def totals(relays_m, ue_m, settings, traffic="both", seconds=1.0, warm_up_seconds=None):
    tables = {
        "relay": [{"name": f"r{n}", "position": x} for n, x in enumerate(relays_m, 1)],
        "ue": [{"name": "u1", "position": ue_m}],
    }
    with SimulatedCell(tables, ["radio.sample_rate=2e6", *settings]) as sim:
        return sim.run(seconds, traffic=traffic, warm_up_seconds=warm_up_seconds)["ues"][0]


@pytest.mark.parametrize("traffic", ["down", "up"])
def test_a_light_direction_gets_a_rate_that_works(traffic):
    """The UE is 10 m from its relay, and buries the base station in their collisions."""
    ue = totals([569], 579, ["air.profile=eva", "air.seed=73"], traffic, seconds=2)
    assert ue["longest_gap_s"] < 0.2
    assert ue[f"{traffic}_bps"] > 1e6


@pytest.mark.parametrize("choice", ["cell.selection=best", "cell.strategy=auto"])
@pytest.mark.parametrize("channel", [["air.profile=eva"], FADING], ids=["echoes", "fading"])
def test_the_relay_that_fades_harm_less_is_found(channel, choice):
    """On flat channels the two relays would carry about the same."""

    def carried_bps(setting):
        ue = totals([325, 442], 650, [*channel, "air.seed=1", setting], "both", 2, 3)
        assert ue["longest_gap_s"] < 0.2
        return ue["down_bps"] + ue["up_bps"]

    assert carried_bps(choice) > 0.97 * carried_bps("ue.u1.relay=r2")


def test_auto_takes_no_detour_when_both_directions_start_at_once():
    sim = cell(cell__strategy="auto", radio__sample_rate=2e6)
    sim.run(1)
    sim.events.clear()
    both_ways(sim)
    sim.run(1)
    assert {event.fields["strategy"] for *_, event in sim.events if event.name == "plan"} <= {
        "pnc-b"
    }
    assert sim.cores[BS].status()["plans"]["u1"]["strategy"] == "pnc-b"


def test_most_reviews_of_a_still_cell_work_nothing_out(monkeypatch):
    sim, calls, draft = cell(radio__sample_rate=2e6), [], route.draft_exchange
    both_ways(sim)
    sim.run(1.5)
    monkeypatch.setattr(route, "draft_exchange", lambda *args: calls.append(1) or draft(*args))
    sim.run(1)
    assert len(calls) <= 5
    calls.clear()
    sim.medium.move("u1", (1000, 0))
    sim.run(0.3)
    assert calls


def starvations(sim, seconds):
    sim.events.clear()
    sim.run(seconds)
    return [event.fields["reason"] for *_, event in sim.events if event.name == "starved"]


def test_a_forced_rate_that_never_works_is_warned_of_once():
    sim = cell([(450, 0)], cell__mcs="16qam-5/6", **CHEAP)
    sim.medium.move("u1", (1400, 0))
    both_ways(sim)
    (reason,) = starvations(sim, 3)
    assert "every block fails on" in reason
    assert "the forced rate 16qam-5/6" in reason
    change(sim, cell__mcs="auto")
    assert starvations(sim, 2) == []


@pytest.mark.parametrize(
    ("relay", "ue", "words"),
    [((450, 0), (50_000, 0), "hears no beacon"), ((-50_000, 0), (900, 0), "ue>relay")],
)
def test_a_ue_that_cannot_be_served_is_warned_of(relay, ue, words):
    (reason,) = starvations(cell([relay], [ue], **CHEAP), 3)
    assert words in reason


def test_a_second_relay_that_serves_nobody_well_slows_nobody():
    def carried_bps(relays):
        sim = cell(relays, [(900, 0), (850, 100)], radio__sample_rate=2e6)
        flows = both_ways(sim) + both_ways(sim, "u2")
        sim.run(1.2)
        return rates_bps(sim, flows, 0.6)

    assert carried_bps([(600, 0), (0, 600)]).min() > 0.9 * carried_bps([(600, 0)]).min() > 0


def test_lost_bursts_cost_ten_busy_ues_about_what_they_cost_two():
    """Feedback and patience count a UE's own turns, however far apart those are."""

    def kept_share(ues):
        sim = cell([(600, 0)], [(850, 0)] * ues, cell__mcs="qpsk-1/2", **CHEAP)
        flows = [flow for n in range(1, ues + 1) for flow in both_ways(sim, f"u{n}")]
        sim.run(3)
        clear_bps = rates_bps(sim, flows, 3).sum()
        sim.medium.set_loss(0.1)
        return rates_bps(sim, flows, 8).sum() / clear_bps

    assert kept_share(10) > 0.9 * kept_share(2)


def test_rates_settle_for_eight_ues_with_imperfect_radios():
    eight_ues = Path(__file__).parents[2] / "examples" / "eight-users.toml"
    with SimulatedCell(eight_ues, ["air.radios=b210"]) as sim:
        sim.run(0.3, warm_up_seconds=1.7)
        counts = [status.get("decoded_by", {}) for status in sim.status("all").values()]
    outcomes = sum(map(Counter, counts), Counter())
    assert outcomes["partial"] + outcomes["failed"] < 0.05 * outcomes.total()
