"""Every flag, call and setting of release 0.2.0 is still accepted, and every field still given."""

import importlib
import json
import shutil

import pytest

from pncb.measure import error_rates
from tests.release.checks import (
    assert_flags_are_accepted,
    assert_takes_the_same_arguments,
    run_program,
)
from tests.release.pinned import (
    CHANGED_DEFAULTS,
    changed_table,
    changed_types,
    changed_values,
    pncb,
    pncb_json,
    stored,
)
from tests.release.pinned import DATA_0_2_0 as DATA
from tests.release.processes import log_of, started
from tests.release.scripted import drive
from tests.release.test_live import folder  # noqa: F401

COMMAND_LINES = stored("command-lines.json", DATA)
PYTHON = stored("python.json", DATA)


@pytest.mark.parametrize("command", COMMAND_LINES)
def test_a_commands_flags_are_accepted(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert_flags_are_accepted(monkeypatch, command, COMMAND_LINES[command])


@pytest.mark.parametrize("module", PYTHON["exports"])
def test_a_module_exports_the_same_names(module):
    assert set(importlib.import_module(module).__all__) >= set(PYTHON["exports"][module])


@pytest.mark.parametrize("name", PYTHON["signatures"])
def test_a_call_takes_the_same_arguments(name):
    # The simulated cell below shows that the default traffic still goes both ways.
    other_defaults = {"traffic": "None"} if name.endswith("Cell.run") else {}
    assert_takes_the_same_arguments(name, PYTHON["signatures"][name], other_defaults)


def test_every_setting_is_read_with_the_same_value(folder, monkeypatch):  # noqa: F811
    shutil.copytree(DATA / "every-setting", folder, dirs_exist_ok=True)
    shutil.copy(DATA / "examples/plugins/max_min.py.txt", "max_min.py")
    with started(folder, "air"):
        (start,) = (line for line in log_of(folder, "air") if line["event"] == "started")
    # Paths are logged whole.
    released = (folder / "settings.json").read_text()
    released_folder = json.loads(released)["cell"]["run_dir"].removesuffix("/run")
    released = released.replace(released_folder, str(folder))
    assert changed_values(json.loads(released), start["settings"]) == []

    # Loading a plug-in here would leave it to every later test.
    words = ["--config=cell.toml", "--set=cell.plugins=", "--set=cell.selection="]
    pncb("keygen", *words)
    for daemon in ("pncb-basestation", "pncb-relayd --name r1", "pncb-ue --name u1"):
        assert run_program(monkeypatch, [*daemon.split(), *words, "--check"]) == 0


def test_a_simulated_cell_gives_the_released_fields():
    answers, lines = drive(DATA / "simulated/cell.toml")
    changes = changed_types(stored("simulated/answers.json", DATA), answers)
    for node, released in stored("simulated/events.json", DATA).items():
        for event, line in released.items():
            alike = [today for today in lines if (today["node"], today["event"]) == (node, event)]
            changes += changed_types([line], alike, f"{node} {event}")
    assert changes == []
    (both,), (download,) = answers["run"]["ues"], answers["download"]["ues"]
    assert min(both["down_bps"], both["up_bps"], download["down_bps"]) > 0
    assert download["up_bps"] == 0


def test_error_rates_have_the_released_fields():
    (row,) = error_rates([10], overrides=["cell.mcs=qpsk-1/2"], gap_db=6, bursts=2)
    assert changed_types(PYTHON["error_rates_row"], row) == []


@pytest.mark.usefixtures("blank_figures")
def test_a_comparison_has_the_released_fields_and_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(DATA / "simulated")
    command = stored("compare/command.json", DATA)
    released = stored("compare/compare.json", DATA)
    released["config"]["cell"] |= CHANGED_DEFAULTS
    today = pncb_json(*command["words"], "--out", tmp_path)
    changes = changed_types(released, today)
    for table in sorted(DATA.glob("compare/*.csv")):
        changes += changed_table(table, tmp_path / table.name, changed_types)
    assert changes == []
    assert json.loads((tmp_path / "compare.json").read_text()) == today
    assert {path.name for path in tmp_path.iterdir()} >= set(command["files"])
