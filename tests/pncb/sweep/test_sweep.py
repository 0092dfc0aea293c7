"""Against real daemons on the virtual air."""

import csv
import json
import signal
from unittest.mock import MagicMock

import pytest

from common.config.load import checked, to_toml
from pncb.cli import main
from pncb.client import SimulatedCell
from pncb.demo.local_cell import LocalCell
from pncb.sweep import command

# Few samples and frames keep air time cheap. The UE hears the beacon 6 dB below the relay.
CELL = {
    "cell": {"strategy": "four-slot", "stages": ["xor_cd"], "frame_ms": 20, "ues_at_once": 2},
    "radio": {"sample_rate": 1.5e6},
    "relay": [{"name": "r1", "position": [620, 0]}],
    "ue": [{"name": "u1", "position": [900, 0], "bc_mcs": "qpsk-1/2", "radio": {"tx_gain_db": -1}}],
}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--ue", "u2"], "--ue"),
        (["--relay", "u1"], "--relay"),
        (["--blocks", "0"], "--blocks"),
        (["--pair", "nan", "3"], "--pair"),
        (["--mcs", "64qam-1/2"], "16qam at most"),
    ],
)
def test_bad_usage_is_named(flags, cause, tmp_path_factory, capsys):
    folder = tmp_path_factory.mktemp("bad")
    path = folder / "cell.toml"
    path.write_text(to_toml(checked(CELL | {"cell": {"run_dir": str(folder)}})))
    assert main(["sweep", "--config", str(path), "--out", str(folder), *flags]) == 2
    assert cause in capsys.readouterr().err


def test_a_ue_with_a_direct_plan_is_swept_at_the_relay_that_it_hears_best():
    relays = [{"name": "r1", "position": [100, 0]}, {"name": "r2", "position": [300, 0]}]
    tables = CELL | {"relay": relays, "ue": [{"name": "u1", "position": [400, 0]}]}
    with SimulatedCell(tables, ["cell.strategy=direct"]) as simulated:
        assert simulated.run(0.5, "none", warm_up_seconds=0)["ues"][0]["strategy"] == "direct"
        assert command._relay_in_use(simulated, "u1") == "r2"


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    with LocalCell(checked(CELL), tmp_path_factory.mktemp("cell")) as running:
        running.await_plans()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(command, "_write", with_the_air_paused(running, command._write))
            yield running


def with_the_air_paused(cell, work):
    """The cell would otherwise run flat out while a figure is drawn."""

    def run(*arguments):
        cell.process("air").send_signal(signal.SIGSTOP)
        try:
            work(*arguments)
        finally:
            cell.process("air").send_signal(signal.SIGCONT)

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """One test draws the figure, which is slow."""
    monkeypatch.setattr(command, "saved_figure", MagicMock())


def settings_of(cell, capsys):
    assert main(["ctl", "--config", str(cell.path), "r1", "stages", "--json"]) == 0
    return [
        capsys.readouterr().out,
        cell.client.status()["strategy"],
        cell.client.scheduler(),
        cell.client.plan()["forced"],
        [cell.client.gains(name) for name in cell.config.nodes],
    ]


def words(cell, folder, *pairs):
    flags = [word for pair in pairs for word in ("--pair", *map(str, pair))]
    return ["sweep", "--config", str(cell.path), "--out", str(folder), "--blocks", "30", *flags]


def test_it_reaches_what_it_can_says_why_not_and_restores_the_cell(cell, tmp_path, capsys):
    before = settings_of(cell, capsys)
    pairs = [(40, 20), (7, -12), (7, 12)]
    assert main([*words(cell, tmp_path, *pairs), "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    too_strong, too_weak = (missed["reason"] for missed in result["unreached"])
    assert "u1 arrives at only" in too_strong
    assert "loses the beacon" in too_weak
    (row,) = result["pairs"]
    assert row["blocks"] >= 30
    assert row["xor_cd"] > 0.95
    assert row["measured_ue_snr_db"] == pytest.approx(7, abs=0.8)
    assert row["measured_basestation_snr_db"] == pytest.approx(12, abs=0.5)
    # By the path loss, the UE arrives at 15.4 dB with a gain of 0.
    assert row["ue_tx_gain_db"] == pytest.approx(7 - 15.4, abs=0.8)
    sheet = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [int(line["block_bytes"]) for line in sheet] == [row["block_bytes"]]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert settings_of(cell, capsys) == before


def test_ctrl_c_keeps_the_results_and_leaves_no_trace(cell, tmp_path, capsys, monkeypatch, undrawn):
    def measure(rig, ue_db, *others, measure=command.measure):
        if ue_db == 9:
            signal.raise_signal(signal.SIGINT)
        return measure(rig, ue_db, *others)

    monkeypatch.setattr(command, "measure", measure)
    before = settings_of(cell, capsys)
    # The rate is too fast for this pair, at which every node still hears the others well.
    assert main([*words(cell, tmp_path, (7, 14), (9, 14)), "--mcs=16qam-3/4"]) == 1
    assert "interrupted" in capsys.readouterr().err
    (row,) = json.loads((tmp_path / "sweep.json").read_text())["pairs"]
    assert (row["ue_snr_db"], row["basestation_snr_db"]) == (7, 14)
    assert row["blocks"] >= 30
    assert row["xor_cd"] < 0.7
    assert settings_of(cell, capsys) == before
    assert not cell.client.status("u1")["flows"]


def test_it_can_count_the_users_own_traffic(cell, tmp_path, capsys, undrawn):
    cell.load("both", warm_up_seconds=0)
    assert main(words(cell, tmp_path)) == 2
    assert "in use" in capsys.readouterr().err
    assert main([*words(cell, tmp_path, (9, 14)), "--own-traffic"]) == 0
    cell.load("none", warm_up_seconds=0)
    assert json.loads((tmp_path / "sweep.json").read_text())["pairs"][0]["xor_cd"] > 0.95
