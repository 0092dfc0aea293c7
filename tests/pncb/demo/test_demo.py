"""`pncb demo` as a user runs it, with every daemon a process of its own."""

import json
import subprocess
import sys

import numpy as np
import pytest

from pncb.cli import main
from pncb.client import SimulatedCell

ONE_RELAY = """
[cell]
mcs = "qpsk-1/2"

[[relay]]
name = "r1"
position = [620, 0]

[[ue]]
name = "u1"
position = [900, 0]
"""


def demo(folder, *words, cell=ONE_RELAY):
    config = []
    if cell:
        (folder / "cell.toml").write_text(cell)
        config = ["--config", "cell.toml"]
    command = [sys.executable, "-m", "pncb", "demo", "--out", "out", "--json", *config, *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=280)


def test_the_default_cell_carries_a_file_each_way(tmp_path):
    files = {"down": np.random.default_rng(0).bytes(300_001), "up": bytes(70_000)}
    for direction, data in files.items():
        (tmp_path / direction).write_bytes(data)
    done = demo(tmp_path, "--down", "down", "--up", "up", cell=None)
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


def test_an_empty_file_arrives_when_a_third_of_the_bursts_are_lost(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("x" * 20_000)
    done = demo(tmp_path, "--down", "empty", "--up", "text", "--set", "air.burst_loss=0.333")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/received-down").read_bytes() == b""
    assert (tmp_path / "out/received-up").read_text() == "x" * 20_000


def test_saturated_rates_fit_the_symbols_and_agree_with_a_simulated_cell(tmp_path):
    summary = json.loads(demo(tmp_path, "--seconds", "2", "--up", "cell.toml").stdout)
    assert (tmp_path / "out/received-up").read_text() == ONE_RELAY
    (ue,) = summary["ues"]
    assert summary["air_seconds"] >= 2
    assert summary["decoded_by"]["xor_cd"] > 0
    assert 0 < min(ue["down_bps"], ue["up_bps"]) <= ue["ma_symbols"] * 48 * 100
    with SimulatedCell(tmp_path / "cell.toml") as cell:
        (simulated,) = cell.run(1)["ues"]
    for key in ("down_bps", "up_bps", "ma_symbols"):
        assert simulated[key] == pytest.approx(ue[key], rel=0.05)


def test_a_ue_out_of_reach_is_explained(tmp_path):
    cheap = ["--set", "radio.sample_rate=1e6", "--set", "cell.frame_ms=50"]
    done = demo(tmp_path, "--set", "ue.u1.position=[9000,0]", *cheap)
    assert (done.returncode, done.stdout) == (1, "")
    assert "u1 hears nobody" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--down", "missing"], "cannot read missing"),
        (["--seconds", "0"], "above zero"),
        (["--traffic", "up"], "goes with --seconds"),
        (["--set", "cell.mcs=8psk-1/2"], "cell.mcs"),
        (["--set", "cell.mcs=64qam-1/2"], "16qam at most"),
        (["--set", "cell.frame_ms=0.5"], "cell.frame_ms"),
    ],
)
def test_bad_usage_is_refused_before_anything_starts(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", *words]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.jsonl"))
