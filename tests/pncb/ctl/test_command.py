import json
import re
from pathlib import Path

import pytest
import zmq

from common.control.commands import ForcePlan, Marker, Record, SetGains, SetScheduler, SetStages
from pncb.air.commands import Move, SetLink
from pncb.client import Cell, RunError, UsageError
from pncb.ctl.words import parse_words
from tests.common.fake_cell import CELL, ROLES, FakeCell, free_address, wait_for


@pytest.fixture(scope="module")
def fake():
    """The base station is reached over TCP, the others locally; r2 and the air are down."""
    with FakeCell(f"basestation.address={free_address()}") as fake:
        fake.pncb("keygen")
        for name in ROLES:
            fake.start(name)
        for name in ROLES:
            fake.await_line(name, "peer_joined")
        yield fake


@pytest.fixture
def cell(fake):
    with Cell(fake.config, timeout=60) as cell:
        yield cell


@pytest.mark.parametrize(
    ("line", "command"),
    [
        ("marker run 1 x=2", Marker("run 1 x=2")),
        ("gains rx_gain_db=-3", SetGains(None, -3)),
        ("plan u1 r2 bc-mcs=auto", ForcePlan("u1", "r2", None, "auto")),
        ("record 5 failed 7", Record(5, True, "7")),
        ("stages xor_cd, sic try_all_stages=false", SetStages(("xor_cd", "sic"), False)),
        ("scheduler max-rate 2", SetScheduler("max-rate", 2)),
        ("scheduler ues-at-once=auto", SetScheduler(None, "auto")),
        ("move u1 -800 5", Move("u1", (-800, 5))),
        ("move u1 [800,0]", Move("u1", (800, 0))),
        ("link u1 r1", SetLink("u1", "r1")),
    ],
)
def test_words(line, command):
    name, *words = line.split()
    assert parse_words(name, words) == command


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("r2 status", 1, "r2: not running"),
        ("r3 status", 2, "no node 'r3'"),
        ("r1 statsu", 2, "did you mean 'status'"),
        ("r1 strategy four-slot", 2, "a command of basestation"),
        ("r1 gains nan", 2, "Usage: gains"),
        ("r1 record 1 name=../x", 2, "a name has"),
        ("u1 record 1 failed", 2, "only a relay"),
        ("basestation plan u1 r9", 2, "no relay is 'r9'"),
        ("basestation selection best", 2, "knows no best"),
    ],
)
def test_failures(fake, capsys, line, status, message):
    assert fake.pncb("ctl", *line.split()) == status
    assert message in capsys.readouterr().err


def test_status_for_people_and_for_scripts(fake, capsys):
    assert fake.pncb("ctl", "r1", "status") == 0
    assert "frame_time_us.median" in capsys.readouterr().out
    assert fake.pncb("ctl", "all", "counters", "--json") == 1
    nodes = json.loads(capsys.readouterr().out)["nodes"]
    assert {name for name, reply in nodes.items() if "frames" in reply} == set(ROLES)


def test_a_plain_req_socket(fake):
    with zmq.Context() as context, context.socket(zmq.REQ) as client:
        client.connect(f"ipc://{fake.folder}/run/u1.control")
        client.send_json({"command": "status"})
        assert client.recv_json().items() >= {"ok": True, "name": "u1", "role": "ue"}.items()


def test_settings_reach_the_core_and_reload_restores_them(fake, cell):
    cell.strategy("four-slot")
    assert cell.plan("u1", relay="r2")["plans"] == {"u1": {"relay": "r2"}}
    assert cell.plan("u1", relay="auto")["forced"]["u1"]["relay"] is None
    fake.file.write_text(CELL + "cell.guard_us = 40\nlog.frames = true\n")
    with pytest.raises(UsageError, match=r"need a restart: cell.guard_us$"):
        cell.reload("basestation")
    assert cell.status()["strategy"] == "four-slot"
    fake.file.write_text(CELL + 'cell.stages = ["sic"]\nradio.rx_gain_db = 4\n')
    cell.reload("basestation")
    assert (
        cell.status().items() >= {"strategy": "pnc-b", "stages": ["sic"], "rx_gain_db": 4}.items()
    )


def test_changes_sent_together_all_take_effect(fake, cell):
    with zmq.Context() as context, context.socket(zmq.DEALER) as client:
        client.connect(f"ipc://{fake.folder}/run/u1.control")
        for gains in ({"tx_gain_db": 5}, {"rx_gain_db": 6}, {"tx_gain_db": 0}):
            client.send_json({"command": "gains", **gains})
        replies = [client.recv_json() for _ in range(3)]
    assert [(r["tx_gain_db"], r["rx_gain_db"]) for r in replies] == [(5, 0), (5, 6), (0, 6)]


def test_gains_are_read_back_and_reload_restores_them(fake, cell):
    fake.file.write_text(CELL)
    assert cell.gains("r1", tx_gain_db=99) == {"ok": True, "tx_gain_db": 30, "rx_gain_db": 0}
    cell.reload("r1")
    assert cell.status("r1")["tx_gain_db"] == 0


def test_a_marker_follows_a_stats_line_in_every_log_that_is_up(fake, cell):
    with pytest.raises(RunError, match="r2: not running"):
        cell.marker("run 1")
    for name in ROLES:
        marker, lines = fake.await_line(name, "marker"), fake.lines(name)
        before = [line["event"] for line in lines[: lines.index(marker)]]
        assert (marker["text"], before[-2:]) == ("run 1", ["gathered", "stats"])


def test_the_event_stream_joins_local_and_remote_nodes(cell):
    events, nodes = cell.events("stats", timeout=60), set()
    while nodes != set(ROLES):
        nodes.add(next(events)["node"])


def test_record(fake, cell):
    assert cell.record("r1", 3, name="a")["path"] == str(fake.folder / "iq" / "a-r1.sigmf-meta")
    assert fake.await_line("r1", "recorded")["frames"] == 3
    wait_for(lambda: not cell.status("r1")["recording"])
    cell.record("r1", 10_000, name="b")
    with pytest.raises(UsageError, match="under way"):
        cell.record("r1", 1)
    assert cell.record("r1", 0)["path"].endswith("b-r1.sigmf-meta")


def test_the_manuals_plain_script_runs(fake, monkeypatch, capsys):
    manual = (Path(__file__).parents[3] / "docs" / "control.md").read_text()
    monkeypatch.chdir(fake.folder)
    exec(re.search(r"```python\n(import json.*?)```", manual, re.S)[1], {})
    assert capsys.readouterr().out.strip().isdigit()
    assert fake.await_line("basestation", "reconfigured")
    assert fake.await_line("u1", "counters_reset")
