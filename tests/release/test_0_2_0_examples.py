"""Release 0.2.0's example scripts and plug-ins, and each Python block of its manual, still run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pncb.client import Cell, DataClient
from tests.release.examples import copy_examples, run_example
from tests.release.pinned import CHANGED_DEFAULTS, pncb_json, stored
from tests.release.pinned import DATA_0_2_0 as DATA
from tests.release.processes import PATIENCE_SECONDS, log_of, wait_until
from tests.release.test_live import changed_settings, deadline, folder, processes  # noqa: F401


@pytest.fixture
def _beside_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_examples()


@pytest.fixture(scope="module")
def plugged_in(tmp_path_factory):
    """In a process of their own, since a plug-in cannot be unloaded. One that fails warns."""
    ran = subprocess.run(
        [sys.executable, "-m", "tests.release.examples"],
        cwd=tmp_path_factory.mktemp("plugins"),
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
    )
    assert ran.returncode == 0, ran.stderr
    assert "plugin_failed" not in ran.stderr
    return json.loads(ran.stdout)


def test_the_collision_example_runs():
    samples = run_example("air-1")[0]["samples"]
    assert (samples.shape, samples.dtype) == ((5000,), np.complex64)


def test_the_channel_code_examples_give_the_same_bits():
    convolutional, ldpc = run_example("kernels-1")[0], run_example("kernels-2")[0]
    assert len(convolutional["sent"]) == 80
    assert "".join(map(str, ldpc["sent"].tolist())) == stored("python.json", DATA)["ldpc_sent"]
    assert ldpc["bits"].tolist() == [1, 0, 1, 1] * 100


@pytest.mark.usefixtures("_beside_the_examples")
def test_the_strategies_example_carries_data():
    _, printed = run_example("python-1")
    assert [strategy for strategy, _ in printed] == ["pnc-b", "four-slot"]
    assert all(down_bps > 0 for _, down_bps in printed)


def test_the_error_rate_example_gives_a_falling_curve():
    snrs_db, blers, *_ = zip(*run_example("python-2")[1], strict=True)
    assert snrs_db == (5, 10, 15)
    assert blers[0] > blers[-1]


@pytest.mark.usefixtures("_beside_the_examples")
def test_the_tutorial_records_a_collision():
    run_example("tutorial-1")
    bursts = pncb_json("replay", "out/collision-r2.sigmf-meta")["bursts"]
    assert any(burst["senders"] == ["basestation", "ue"] and burst["xor_hex"] for burst in bursts)


@pytest.mark.usefixtures("_beside_the_examples", "blank_figures")
def test_the_position_sweep_draws_its_figure(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "argv", ["sweep_position.py", "--metres", "800", "--seconds", "0.2"])
    names, printed = run_example("sweep_position")
    names["plt"].close(names["figure"])
    assert len(printed) == 2
    assert all(line.get_ydata()[0] > 0 for line in names["axes"].lines)
    assert Path("sweep_position.png").exists()


def test_the_selection_rules_choose_the_same_relays(plugged_in):
    choices = [line.partition(":")[0] for (line,) in plugged_in["loudest"]]
    assert choices == ["gradient takes r2", "loudest takes r1"]
    (ue,) = plugged_in["max_min"]["ues"]
    assert ue["relay"] in ("r1", "r2")
    assert ue["down_bps"] > 0


def test_a_stage_decodes_in_a_cell(plugged_in):
    assert plugged_in["exact_xor"]["decoded_by"]["exact_xor"] > 0
    assert plugged_in["exact_xor"]["ues"][0]["down_bps"] > 0


@pytest.mark.parametrize(("stage", "recording"), [("exact_xor", "ldpc-qpsk"), ("ue_alone", "ldpc")])
def test_a_stage_decodes_a_stored_collision(plugged_in, stage, recording):
    (released,) = stored("recordings/replay.json", DATA)[recording]["bursts"]
    blocks = plugged_in["replayed"][stage]
    assert [block["hex"] for block in blocks] == [block["hex"] for block in released["blocks"]]
    assert stage in [block["decoder"] for block in blocks]


@pytest.mark.usefixtures("deadline", "processes")
def test_a_running_cell_serves_the_scripts_and_has_the_same_defaults(folder):  # noqa: F811
    with Cell("cell.toml", timeout=PATIENCE_SECONDS) as cell:
        wait_until(lambda: cell.status()["plans"])
        with DataClient(cell.config, "basestation", "u1") as station:
            station.send(b"hello")
            station.flush()
        # The script gives its greeting 5 s of wall time, so one is there first.
        wait_until(lambda: cell.status("u1")["links"]["basestation"]["unread_bytes"])
    assert run_example("link-1")[1] == [(b"hello",)]
    names, [(frames,)] = run_example("control-1")
    names["context"].destroy(linger=0)
    assert isinstance(frames, int)

    defaults = stored("defaults.json", DATA)
    defaults["cell"] |= CHANGED_DEFAULTS
    assert changed_settings(defaults, log_of(folder, "air")) == []
