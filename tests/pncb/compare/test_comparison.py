import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from common.errors import RunError
from pncb.cli import main
from pncb.compare import command, run
from pncb.compare.comparison import compare
from pncb.compare.table import table_text
from pncb.extend import selection

pytestmark = pytest.mark.usefixtures("short_warm_up")
SLOW_RADIO = "radio.sample_rate=1e6"


def test_the_command_prints_strict_json_and_writes_its_files(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(command, "local_workers", lambda _: ThreadPoolExecutor(1))
    flags = ["--strategies", "pnc-b", "sc-pnc", "--seeds=1", "--seconds=0.1", f"--set={SLOW_RADIO}"]
    assert main(["compare", *flags, f"--out={tmp_path}", "--json"]) == 0
    record = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert record["version"] == 1
    assert set(map(Path, record["files"])) == set(tmp_path.iterdir())
    assert [run["relay"] for run in record["runs"]] == ["r2", "r1", "r2"]
    ours = record["runs"][0]
    assert min(ours["down_bps"], ours["up_bps"]) > 0
    assert ours["busiest_load"] >= ours["load_of_r2"] > 0
    assert record["strategies"][0]["rival"] == "sc-pnc"


def test_a_ue_out_of_reach_gets_nothing(edge_cell, monkeypatch):
    monkeypatch.setattr(run, "_ATTACH_SECONDS", 0.1)
    deaf = edge_cell("model.noise_dbm=-40", SLOW_RADIO)
    comparison = compare(deaf, [1], ["pnc-b", "direct"], seconds=0.02)
    assert {(run["relay"], run["up_bps"]) for run in comparison.runs} == {(None, 0)}
    assert table_text(comparison).splitlines()[1].split()[:4] == ["PNC-B", "0.00", "0.00", "-"]


def test_a_plug_in_that_fails_ends_the_comparison(edge_cell):
    selection("broken")(lambda relays: 1 / 0)
    with pytest.warns(RuntimeWarning), pytest.raises(RunError, match="'broken' raised"):
        compare(edge_cell("cell.selection=broken", SLOW_RADIO), [1], ["pnc-b"], seconds=0.02)


@pytest.mark.parametrize("flag", ["--seconds=nan", "--seeds=0", "--strategies=five-slot"])
def test_a_bad_flag_is_named(flag, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["compare", flag])
    assert flag.partition("=")[0] in capsys.readouterr().err.splitlines()[-1]
