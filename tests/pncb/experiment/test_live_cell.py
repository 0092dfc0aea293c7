"""`Cell.run` on real daemons, and a `SimulatedCell` beside them."""

import json
from pathlib import Path
from unittest.mock import Mock

import pytest

from common.config.load import checked
from pncb.cli import main
from pncb.client import DataClient, RunError, SimulatedCell, UsageError
from pncb.ctl import load
from pncb.demo.local_cell import LocalCell
from pncb.experiment.stream import MARK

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
    with DataClient(live.config, "basestation", "u1") as interrupted_run:
        interrupted_run.send(MARK + b"left behind", timeout=60)
    for traffic, theirs in simulated_runs.items():
        ours = live.run(2, traffic)
        assert ours.keys() == theirs.keys()
        assert ours["ues"][0][f"{traffic}_bps"] > 0
        for key in ("down_bps", "up_bps"):
            assert ours["ues"][0][key] == pytest.approx(theirs["ues"][0][key], rel=0.05)
    for node in ("basestation", "u1"):
        (link,) = live.counters(node)["links"].values()
        assert link["queued_bytes"] == link["unread_bytes"] == 0


def test_the_load_command_fills_the_link_and_leaves_it_empty(local_cell, simulated_runs, capsys):
    words = ["load", "--config", str(local_cell.path), "--traffic=up", "--seconds=1", "--json"]
    assert main(words) == 0
    (ue,) = json.loads(capsys.readouterr().out)["ues"]
    assert ue["down_bps"] == 0
    assert ue["up_bps"] == pytest.approx(simulated_runs["up"]["ues"][0]["up_bps"], rel=0.3)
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


def test_an_applications_message_stops_a_run_and_is_not_lost(live):
    with DataClient(live.config, "u1", "basestation") as ue:
        ue.send(b"mine", timeout=60)
    with pytest.raises(UsageError, match="in use"):
        live.run(60, "up")
    with DataClient(live.config, "basestation", "u1") as basestation:
        assert basestation.receive(timeout=60) == b"mine"


def test_an_end_on_another_host_is_explained(live):
    socket = Path(live.config.cell.run_dir) / "basestation@u1.receive"
    hidden = socket.rename(socket.with_name("elsewhere"))
    try:
        with pytest.raises(RunError, match=r"lacks basestation@u1\.receive.*ssh -L"):
            live.run(1)
        assert live.run(0.1, "none", warm_up_seconds=0)["air_seconds"] >= 0.1
    finally:
        hidden.rename(socket)
