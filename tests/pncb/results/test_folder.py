"""Every command with an --out folder."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from common.config.load import load_config
from common.errors import RunError, UsageError
from pncb.cli import main
from pncb.demo import command as demo
from pncb.demo.folder import starting_cell
from pncb.results.folder import RunFolder
from pncb.soak import command as soak
from pncb.study import command as study

EARLIER = {
    "running-cell.toml": 'cell = {}\nrelay = [{ name = "gone" }]',
    **dict.fromkeys(("gone.jsonl", "u1.jsonl", "mine.jsonl", "soak.json"), "earlier"),
    **dict.fromkeys(("received-up", "received-down"), "earlier"),
}


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(study, "local_workers", lambda _: ThreadPoolExecutor(1))
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.is_dir() or path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "words",
    [
        ["demo"],
        ["soak"],
        ["compare"],
        ["study", "selection-map"],
        ["report", "absent.jsonl"],
        ["sweep", f"--config={demo.DEFAULT_CELL}"],
    ],
    ids=lambda words: words[0],
)
def test_a_folder_in_use_is_refused(out, capsys, words):
    with RunFolder(out):
        assert main([*words, f"--out={out}"]) == 2
    assert "another pncb command is using it" in capsys.readouterr().err
    assert contents(out) == EARLIER


@pytest.mark.parametrize("command", [demo, soak], ids=["demo", "soak"])
@pytest.mark.parametrize("error", [UsageError, RunError])
def test_a_cell_that_cannot_start_leaves_the_earlier_run(out, monkeypatch, command, error):
    def refuse(config, folder, *neighbours):
        for name in config.nodes:
            (folder / f"{name}.jsonl").write_text("")
        raise error("u1 is already running")

    monkeypatch.setattr(command, "LocalCell", refuse)
    for folder in (out, out / "new/deeper"):
        assert main([command.__package__.removeprefix("pncb."), f"--out={folder}"]) != 0
    assert contents(out) == EARLIER


def test_a_new_run_removes_the_last_ones_files_but_not_the_users(out):
    config = load_config(demo.DEFAULT_CELL)
    with RunFolder(out) as folder, starting_cell(folder, config, [out / "received-up"]):
        pass
    with RunFolder(out):
        assert contents(out).keys() == {"mine.jsonl", "received-up"}


@pytest.mark.parametrize(
    "words",
    [
        ["demo", "--down=absent"],
        ["study", "snr-distribution", "--trials=2", "--set=model.cell_radius_m=50"],
        ["study", "error-rate", "--snr-db=500"],
    ],
    ids=range(3),
)
def test_a_refused_command_makes_no_folder(out, words):
    assert main([*words, f"--out={out / 'new/deeper'}"]) == 2
    assert contents(out) == EARLIER


def test_a_study_removes_its_earlier_tables_and_keeps_other_studies(out, monkeypatch):
    monkeypatch.setattr(study, "saved_figure", lambda *_: nullcontext())
    monkeypatch.setattr("pncb.study.position_error.draw", lambda *_: None)
    (out / "position-error.json").write_text('{"tables": ["position-error-more.csv"]}')
    for name in ("position-error-more.csv", "goodput.csv"):
        (out / name).touch()
    assert main(["study", "position-error", "--trials=2", f"--out={out}"]) == 0
    assert {path.name for path in out.glob("*.csv")} == {"position-error.csv", "goodput.csv"}
