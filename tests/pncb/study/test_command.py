import csv
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pncb.cli import main
from pncb.study import command
from pncb.study.command import STUDIES
from pncb.study.findings import FINDINGS

QUICK = ("snr-distribution", "position-error")


@pytest.fixture(autouse=True)
def quick_studies_in_this_process(monkeypatch):
    monkeypatch.setattr(command, "STUDIES", dict.fromkeys(QUICK, ""))
    monkeypatch.setattr(command, "local_workers", lambda _: ThreadPoolExecutor(1))


def test_all_writes_figures_tables_and_settings(tmp_path, capsys):
    flags = ["--trials", "2", "--seed", "7", "--set", "model.noise_dbm=-100", "--json"]
    assert main(["study", "all", "--out", str(tmp_path), *flags]) == 0
    written = json.loads(capsys.readouterr().out)["studies"]
    assert {Path(path) for paths in written.values() for path in paths} == set(tmp_path.iterdir())
    for name in QUICK:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert len(list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))) > 20
        record = json.loads((tmp_path / f"{name}.json").read_text())
        assert (record["version"], record["seed"], record["trials"]) == (1, 7, 2)
        assert record["config"]["model"]["noise_dbm"] == -100


def test_a_cell_too_small_for_the_relays_is_refused(tmp_path, capsys):
    flags = ["--out", str(tmp_path), "--trials", "2", "--set", "model.cell_radius_m=50"]
    assert main(["study", "snr-distribution", *flags]) == 2
    assert "model.cell_radius_m" in capsys.readouterr().err


def test_a_study_ends_with_its_findings(tmp_path, capsys):
    assert main(["study", "snr-distribution", "--out", str(tmp_path), "--trials", "2"]) == 0
    assert "Table II is off by 0." in capsys.readouterr().out.splitlines()[-1]
    assert FINDINGS.keys() == STUDIES.keys()
