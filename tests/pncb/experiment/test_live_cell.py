"""`Cell.run` on real daemons, and a `SimulatedCell` beside them."""

import json
from unittest.mock import Mock

import pytest

from common.config.load import checked
from pncb.cli import main
from pncb.client import Cell, DataClient, RunError, SimulatedCell, UsageError
from pncb.ctl import load
from pncb.demo.local_cell import LocalCell
from pncb.experiment import live_testbed

CELL = {
    "radio": {"sample_rate": 1e6},
    "cell": {"frame_ms": 20, "mcs": "qpsk-1/2"},
    "relay": [{"name": "r1", "position": [620, 0]}],
    "ue": [{"name": "u1", "position": [900, 0]}],
}


@pytest.fixture(scope="module")
def simulated_runs():
    with SimulatedCell(CELL) as simulated:
        return {traffic: simulated.run(1, traffic) for traffic in ("down", "up")}


@pytest.fixture(scope="module")
def local_cell(tmp_path_factory, simulated_runs):
    """It starts after the simulation, because it runs flat out for as long as it is up."""
    with LocalCell(checked(CELL), tmp_path_factory.mktemp("live")) as cell:
        yield cell


@pytest.fixture
def live(local_cell):
    return local_cell.client


def test_runs_agree_with_the_simulation_and_leave_the_links_empty(live, simulated_runs):
    for traffic, theirs in simulated_runs.items():
        ours = live.run(2, traffic)
        assert ours.keys() == theirs.keys()
        assert ours["ues"][0][f"{traffic}_bps"] > 0
        for key in ("down_bps", "up_bps"):
            assert ours["ues"][0][key] == pytest.approx(theirs["ues"][0][key], rel=0.05)
    for node in ("basestation", "u1"):
        (link,) = live.counters(node)["links"].values()
        assert link["queued_bytes"] == link["unread_bytes"] == 0


def test_sparse_flows_take_as_long_as_in_the_simulation(live, tmp_path):
    rows = "".join(f"{n / 100},60\n" for n in range(400))
    (trace := tmp_path / "trace.csv").write_text(f"time,bytes\n{rows}")
    ping = [{"ue": "u1", "model": "ping", "interval_ms": 411}]
    with SimulatedCell(CELL) as simulated:
        (theirs,) = simulated.run(5, ping)["flows"]
    (ours,), (packets,) = live.run(5, ping)["flows"], live.packets()
    assert ours["delay_ms"]["median"] == pytest.approx(theirs["delay_ms"]["median"], rel=0.07)
    assert len(packets) == ours["sent"] >= 12
    assert next(live.events("counters_reset", node="u1", timeout=0))
    rows = live.run(4.5, [{"ue": "u1", "trace": trace}], warm_up_seconds=0)["flows"]
    assert [(row["sent"], row["delivered"]) for row in rows] == [(400, 400)] * 2


def test_the_load_command_fills_the_link_and_leaves_it_empty(local_cell, simulated_runs, capsys):
    words = ["load", "--config", str(local_cell.path), "--traffic=up", "--seconds=1", "--json"]
    assert main(words) == 0
    totals = json.loads(capsys.readouterr().out)
    (ue,), (flow,) = totals["ues"], totals["flows"]
    assert flow["delay_ms"]["median"] == pytest.approx(
        simulated_runs["up"]["flows"][0]["delay_ms"]["median"], rel=0.1
    )
    assert ue["down_bps"] == 0
    assert ue["up_bps"] == pytest.approx(simulated_runs["up"]["ues"][0]["up_bps"], rel=0.1)
    assert local_cell.client.counters("u1")["links"]["basestation"]["queued_bytes"] == 0


def test_the_load_command_waits_for_processes_that_are_still_starting():
    absent, up = {"ok": False, "error": "not running"}, {"ok": True, "waiting_for_radio": False}
    testbed = Mock(roles={"basestation": "basestation", "u1": "ue"})
    testbed.ask.side_effect = [
        {"basestation": absent, "u1": absent},
        {"basestation": up | {"waiting_for_radio": True}, "u1": up},
        {"basestation": up, "u1": up},
    ]
    load._await_start(testbed)
    assert testbed.ask.call_count == 3


def test_the_simulation_gives_the_same_fields_answers_and_refusals(live):
    def outcome(cell, call):
        try:
            return call(cell)
        except UsageError as error:
            return str(error)

    calls = [
        lambda cell: {name: set(status) for name, status in cell.status("all").items()},
        lambda cell: set(cell.counters("r1")),
        lambda cell: cell.gains("u1"),
        lambda cell: cell.plan("u1", relay="auto")["forced"],
        lambda cell: cell.plan("u9", relay="r1"),
        lambda cell: cell.plan("u1", relay="r9"),
        lambda cell: cell.strategy("five-slot"),
        lambda cell: cell.rate("64qam-1/2"),
        lambda cell: cell.stages(["guess"]),
        lambda cell: cell.status("r9"),
        lambda cell: cell.gains("air"),
        lambda cell: cell.move("u9", 1),
        lambda cell: cell.link("u1", "u1", 3),
        lambda cell: cell.loss(2),
        lambda cell: cell.marker(""),
        lambda cell: cell.record("r1", 1),
    ]
    with SimulatedCell(CELL) as simulated:
        assert [outcome(simulated, c) for c in calls] == [outcome(live, c) for c in calls]


def test_an_applications_message_is_left_for_its_reader(live):
    with DataClient(live.config, "u1", "basestation") as ue:
        ue.send(b"mine", timeout=60)
    assert live.run(0.2, "up", warm_up_seconds=0.2)["flows"][0]["delivered"]
    with DataClient(live.config, "basestation", "u1") as basestation:
        assert basestation.receive(timeout=60) == b"mine"


def test_flows_keep_other_programs_out_until_their_owner_falls_silent(local_cell, monkeypatch):
    live = local_cell.client
    monkeypatch.setattr(live_testbed, "_LEASE_SECONDS", 1e3)
    with Cell(live.config, timeout=60) as other, other._runs.loaded("up", 0):
        with pytest.raises(UsageError, match="in use"):
            live.run(1, "down", warm_up_seconds=0)
        assert live.run(0.4, "none", warm_up_seconds=0.2)["ues"][0]["up_bps"] > 0
        other._testbed.lease_seconds = 0.01
        other._runs.traffic.check()
        local_cell.watch(lambda status: not status["flows"] and not live.status("u1")["flows"])
        with pytest.raises(RunError, match="lost its flows"):
            other._runs.traffic.check()
