"""`pncb demo` as a user runs it, with every daemon a process of its own."""

import csv
import json
import re
import signal
import tomllib
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from rich.console import Console

from common.catalog import PAPER_STAGES
from common.config.load import checked
from pncb.cli import main
from pncb.client import SimulatedCell
from pncb.demo import idea
from pncb.report import command as report_command

#: A low sample rate and long frames make air time cheap.
ONE_RELAY = """
cell = { mcs = "qpsk-1/2", frame_ms = 20, try_all_stages = true }
radio.sample_rate = 1e6
log = { frames = true, stats_seconds = 0.2 }
relay = [{ name = "r1", position = [620, 0] }]
ue = [{ name = "u1", position = [900, 0] }]
"""


class Finished(NamedTuple):
    returncode: int
    stdout: str
    stderr: str


@pytest.fixture
def demo(tmp_path, monkeypatch, capsys):
    def run(*words, cell=ONE_RELAY):
        if cell:
            Path("cell.toml").write_text(cell)
            words = ("--config", "cell.toml", *words)
        return Finished(main(["demo", "--out", "out", *words]), *capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)


def test_the_default_cell_carries_a_file_each_way(demo, tmp_path):
    files = {"down": np.random.default_rng(0).bytes(300_001), "up": bytes(70_000)}
    for direction, data in files.items():
        (tmp_path / direction).write_bytes(data)
    done = demo(
        "--json",
        "--down",
        "down",
        "--up",
        "up",
        "--set=radio.sample_rate=2e6",
        "--set=cell.frame_ms=20",
        cell=None,
    )
    assert done.returncode == 0, done.stderr
    for direction, data in files.items():
        assert (tmp_path / "out" / f"received-{direction}").read_bytes() == data
    summary = json.loads(done.stdout)
    (ue,) = summary["ues"]
    assert (ue["name"], ue["relay"], summary["late_bursts"]) == ("u1", "r2", 0)
    assert ue["down_bps"] * summary["air_seconds"] == pytest.approx(8 * 300_001, rel=0.2)
    lines = map(json.loads, (tmp_path / "out" / "r2.jsonl").read_text().splitlines())
    burst = next(
        line
        for line in lines
        if line["event"] == "burst" and line["ue_snr_db"] and line["basestation_snr_db"]
    )
    assert (burst["basestation_snr_db"], burst["ue_snr_db"]) == pytest.approx((25.7, 15.5), abs=1.5)


def test_an_empty_file_arrives_when_a_third_of_the_bursts_are_lost(demo, tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("x" * 20_000)
    done = demo("--json", "--down", "empty", "--up", "text", "--set", "air.burst_loss=0.333")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/received-down").read_bytes() == b""
    assert (tmp_path / "out/received-up").read_text() == "x" * 20_000


def test_saturated_rates_fit_the_symbols_and_agree_with_the_logs_and_a_simulated_cell(
    demo, tmp_path, monkeypatch, capsys
):
    summary = json.loads(demo("--json", "--seconds", "2", "--up", "cell.toml").stdout)
    assert (tmp_path / "out/received-up").read_text() == ONE_RELAY
    (ue,) = summary["ues"]
    assert summary["air_seconds"] >= 2
    assert summary["decoded_by"]["xor_cd"] > 0
    assert 0 < min(ue["down_bps"], ue["up_bps"]) <= ue["ma_symbols"] * 48 * 50
    with SimulatedCell(tmp_path / "cell.toml") as cell:
        (simulated,) = cell.run(1)["ues"]
    for key in ("down_bps", "up_bps", "ma_symbols"):
        assert simulated[key] == pytest.approx(ue[key], rel=0.05)

    monkeypatch.setattr(report_command, "draw_all", lambda *_: {})
    assert main(["report", "out", "--out", "report", "--json"]) == 0
    totals = json.loads(capsys.readouterr().out)
    assert summary.pop("wall_seconds") > 0 < totals["wall_seconds"]
    assert {key: totals[key] for key in summary} == summary
    assert totals["notes"] == []
    rows = csv.DictReader(Path("report/decoding.csv").read_text().splitlines())
    blocks = sum(int(row["blocks"]) for row in rows)
    assert blocks == sum(totals["segments"][0]["decoded_by"].values())


def test_the_idea_is_shown_in_80_columns_with_every_stage_at_work(monkeypatch):
    monkeypatch.setattr(idea, "_COLLISIONS", 30)
    monkeypatch.setattr(idea, "_STRATEGIES", ["pnc-b", "four-slot"])
    monkeypatch.setattr(idea, "local_workers", lambda _: nullcontext())
    console = Console(width=80, record=True, markup=False)
    idea.show_stages(console)
    idea.show_rivals(console, checked(tomllib.loads(ONE_RELAY)), None)
    lines = console.export_text().splitlines()
    assert max(map(len, lines)) <= 80
    rows = [line.split() for line in lines if re.match(r"\w+-\d/\d  ", line)]
    counts = np.array([row[3:] for row in rows], int)
    assert (counts.sum(axis=1) == 30).all()
    assert counts[:, : len(PAPER_STAGES)].sum(axis=0).all()
    assert counts[-1].argmax() == PAPER_STAGES.index("sic")
    ours, four_slot = (float(s.split()[1]) for s in lines if s.startswith(("PNC-B  ", "Four-slot")))
    assert ours > 1.5 * four_slot > 0


def test_a_ue_out_of_reach_is_explained(demo, tmp_path):
    cheap = ["--set", "radio.sample_rate=5e5", "--set", "cell.frame_ms=100"]
    done = demo("--json", "--set", "ue.u1.position=[9000,0]", *cheap)
    assert (done.returncode, done.stdout) == (1, "")
    assert "hears no beacon" in done.stderr
    assert "u1 hears nobody" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--down", "missing"], "cannot read missing"),
        (["--seconds", "0"], "above zero"),
        (["--traffic", "up"], "goes with --seconds"),
        (["--set", "cell.mcs=8psk-1/2"], "cell.mcs"),
        (["--set", "cell.mcs=64qam-1/2"], "16qam at most"),
        (["--set", "cell.frame_ms=0.5", "--set", "cell.mcs=qpsk-1/2"], "cell.frame_ms"),
        (["--set", "cell.slot_ms=0.5", "--set", "cell.mcs=qpsk-1/2"], "cell.slot_ms"),
    ],
)
def test_bad_usage_is_refused_before_anything_starts(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", *words]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.jsonl"))
