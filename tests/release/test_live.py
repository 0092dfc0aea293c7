"""Real processes give the released fields, and run the released manual's scripts."""

import json
import os
import shutil
import signal
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import zmq

from pncb.cli import main
from pncb.client import Cell, DataClient
from tests.release.pinned import DATA, changed_types, changed_values, pncb_json, stored, without
from tests.release.processes import COMMAND_LINES, PATIENCE_SECONDS, log_of, started, wait_until

costly = pytest.mark.skipif(
    not os.environ.get("PNCB_RELEASE_ALL"), reason="takes seconds: set PNCB_RELEASE_ALL=1"
)


@pytest.fixture
def folder(monkeypatch):
    """The working folder, with a name short enough for a socket's path."""
    with tempfile.TemporaryDirectory(prefix="pncb-", dir="/tmp") as name:
        shutil.copy(DATA / "live/cell.toml", name)
        monkeypatch.chdir(name)
        yield Path(name)


@pytest.fixture
def deadline():
    """The manual's scripts would wait for ever."""
    before = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("a script is stuck"))
    signal.alarm(2 * PATIENCE_SECONDS)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, before)


@pytest.fixture
def processes(folder):
    with ExitStack() as stack:
        # The air starts last, so that no air time passes while the daemons load.
        yield [stack.enter_context(started(folder, name)) for name in COMMAND_LINES]


def run_example(name, on_print=print, run_dir=""):
    source = (DATA / f"examples/{name}.py.txt").read_text().replace("/tmp/pncb-1000", run_dir)
    names = {"print": on_print}
    try:
        exec(compile(source, name, "exec"), names)
    finally:
        if "context" in names:
            names["context"].destroy(linger=0)
    return names


def ask(node, request):
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger = 0
        socket.connect(f"ipc://run/{node}.control")
        socket.send_json(request)
        return socket.recv_json()


def run_data_examples(cell):
    with DataClient(cell.config, "u1", "basestation") as ue:
        ue.send(b"hello to you")
        ue.flush()
        # The script gives its answer 5 s of wall time, so the answer is there first.
        wait_until(lambda: cell.status()["links"]["u1"]["unread_bytes"])
        assert run_example("link-1")["answer"] == b"hello to you"

    heard = []

    def until_both_greetings(kind, messages):
        assert kind == b"data"
        heard.extend(messages)
        if len(heard) >= 2:
            raise StopIteration

    with suppress(StopIteration):
        run_example("link-2", until_both_greetings, run_dir="run")
    assert heard == [b"hello", b"hello"]


def run_control_examples():
    printed = []
    run_example("control-1", lambda *words: printed.append(words))
    assert [strategy for strategy, _ in printed] == ["pnc-b"] * 2 + ["four-slot"] * 2
    run_example("control-2", printed.append)
    assert isinstance(printed[-1], int)


def changed_answers():
    changes = []
    for node, request, answer in stored("live/requests.json"):
        today = ask(node, request)
        assert today["ok"] == answer["ok"], (request, today)
        changes += changed_types(answer, today, f"{node} {request}")
    for line, answer in stored("live/ctl.json"):
        today = pncb_json("ctl", "--config", "cell.toml", *line.split())
        changes += changed_types(answer, today, f"ctl {line}")
    return changes


def changed_log_lines(folder):
    changes = []
    for name, released in stored("live/events.json").items():
        log = log_of(folder, name)
        # The cell file leaves most settings out, so this holds their defaults.
        settings = released["started"]["settings"]
        # The one that has changed: 0 dB made SC-PNC a weak baseline, which was a wrong result.
        assert settings["cell"]["outage_snr_db"] == 0
        settings["cell"]["outage_snr_db"] = "auto"
        changes += changed_settings(settings, log)
        for event, line in released.items():
            lines = [today for today in log if today["event"] == event]
            changes += changed_types([line], lines, f"{name} {event}")
    return changes


def changed_settings(released, log):
    (start,) = (line for line in log if line["event"] == "started")
    # The folders are logged as absolute paths.
    tables = {
        name: without(table, "run_dir", "keys_dir", "dir") if isinstance(table, dict) else table
        for name, table in released.items()
    }
    return changed_values(tables, start["settings"], "settings")


@pytest.mark.usefixtures("deadline")
def test_a_running_cell_serves_released_scripts(folder, processes):
    """One test, since a lockstep cell runs flat out for as long as it lives."""
    with Cell("cell.toml", timeout=PATIENCE_SECONDS) as cell:
        wait_until(lambda: cell.status()["plans"])
        run_data_examples(cell)
        # These are the demo's totals, without the cost of starting a second cell.
        totals = cell.run(seconds=0.2, traffic="none", warm_up_seconds=0)
        changes = changed_types(stored("live/demo.json")["printed"], totals, "totals")
        changes += changed_answers()
        run_control_examples()
        wait_until(lambda: not cell.status("u1")["recording"])
        cell.stop("u1")
        wait_until(lambda: "u1" not in cell.status("air")["nodes"])
        for name in ("r1", "basestation", "air"):
            cell.stop(name)
    assert [process.wait() for process in processes] == [0] * len(processes)
    assert changes + changed_log_lines(folder) == []


@costly
@pytest.mark.usefixtures("processes", "blank_figures")
def test_a_sweep_prints_the_released_fields():
    with Cell("cell.toml", timeout=PATIENCE_SECONDS) as cell:
        wait_until(lambda: cell.status()["plans"])
    released = stored("live/sweep.json")
    assert changed_types(released["printed"], pncb_json(*released["words"])) == []


def test_every_released_setting_is_read_with_the_same_value(folder):
    shutil.copy(DATA / "every-setting.toml", "cell.toml")
    with started(folder, "air"):
        assert changed_settings(stored("every-setting.json"), log_of(folder, "air")) == []


@costly
@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("command", ["demo", "soak", "bench"])
def test_a_run_prints_the_released_fields(command, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: signal.SIG_DFL)  # They are pytest's.
    released = stored(f"live/{command}.json")
    assert changed_types(released["printed"], pncb_json(*released["words"])) == []


def test_the_doctor_prints_the_released_fields(capsys):
    main(["doctor", "--json"])  # Its verdict depends on the host.
    released, today = stored("live/doctor.json"), json.loads(capsys.readouterr().out)
    assert changed_types(released, today) == []
    assert {c["check"] for c in today["checks"]} >= {c["check"] for c in released["checks"]}
