import csv
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from common.errors import RunError, UsageError
from common.notices import SettingWarning
from pncb import measure
from pncb.cli import main
from pncb.client import SimulatedCell
from pncb.compare import command, comparison, run
from pncb.compare.grid import parse_over
from pncb.extend import selection
from pncb.measure import compare

SLOW_RADIO = ["radio.sample_rate=1e6", "cell.frame_ms=20"]
FLAGS = ["--seeds=1", "--seconds=0.3", *(f"--set={override}" for override in SLOW_RADIO)]


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for module in (command, measure):
        monkeypatch.setattr(module, "local_workers", lambda _: ThreadPoolExecutor(1))


@pytest.fixture
def cells_run(monkeypatch):
    """The settings of each run, which carries a Mbit/s for each km to the UE, plus its seed."""
    configs = []

    def stand_in(config, traffic, seconds, warm_up_seconds):
        configs.append(config)
        bps = 1e3 * config.ue[0].position[0] + 1e6 * config.air.seed
        plan = {"relay": "r1", "plan_strategy": "pnc-b", "code": "ldpc", "outage_snr_db": None}
        return {"down_bps": bps, "up_bps": bps, "busiest_load": 0.5, "slow_frames": 0.0} | plan

    monkeypatch.setattr(comparison, "measure_run", stand_in)
    return configs


def test_the_command_prints_strict_json_and_writes_its_files(tmp_path, capsys, short_warm_up):
    flags = ["--strategies", "pnc-b", "sc-pnc", *FLAGS]
    assert main(["compare", *flags, f"--out={tmp_path}", "--json"]) == 0
    record = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert record["version"] == 1
    assert set(map(Path, record["files"])) == set(tmp_path.glob("*.*"))
    assert [run["relay"] for run in record["runs"]] == ["r2", "r2"]
    ours = record["runs"][0]
    assert min(ours["down_bps"], ours["up_bps"]) > 0
    assert ours["busiest_load"] >= ours["load_of_r2"] > 0
    ours, sc_pnc = record["strategies"]
    assert (ours["rival"], sc_pnc["reference"]) == ("sc-pnc", "pnc-b")
    assert sc_pnc["outage_snr_db"] == pytest.approx(15.5, abs=1)


def test_sc_pnc_by_default_is_as_strong_as_in_a_comparison_and_at_any_threshold(edge_cell):
    over = {"cell.outage_snr_db": ["auto", 0, 12]}
    rows = compare(None, SLOW_RADIO, over=over, strategies=["sc-pnc"], seconds=2, seeds=1)
    auto, too_low, best = (row["goodput_mbps"] for row in rows)
    with SimulatedCell(edge_cell(*SLOW_RADIO, "cell.strategy=sc-pnc")) as cell:
        (ue,) = cell.run(2)["ues"]
    assert (ue["down_bps"] + ue["up_bps"]) / 2e6 == pytest.approx(auto, rel=0.02)
    assert auto > 0.98 * best > 1.2 * too_low


def test_the_cells_own_flows_are_run_and_their_service_shown(tmp_path, capsys, short_warm_up):
    ues = '--set=ue=[{name="a", position=700}, {name="b", position=900}]'
    flows = '--set=traffic=[{ue="a"}, {ue="b"}, {ue="b", model="periodic", direction="up"}]'
    flags = [ues, flows, "--strategies=pnc-b", *FLAGS, "--seconds=0.5", "--seeds=2"]
    assert main(["compare", *flags, f"--out={tmp_path}"]) == 0
    assert "Fairness" in (printed := capsys.readouterr().out)
    assert "flows: 2 saturated, 1 periodic" in printed
    (row,) = json.loads((tmp_path / "compare.json").read_text())["strategies"]
    assert 0.5 < row["fairness"] < 1
    assert 0.02 < row["longest_gap_s"] < 0.5
    assert 20 < row["delay_median_ms"] <= row["delay_p99_ms"] <= row["delay_p99_ms_high"]


def test_one_saturated_ue_shows_no_fairness(tmp_path, capsys, short_warm_up):
    ues = '--set=ue=[{name="a", position=700}, {name="b", position=900}]'
    flows = '--set=traffic=[{ue="a"}, {ue="b", model="periodic"}]'
    assert main(["compare", ues, flows, "--strategies=pnc-b", *FLAGS, f"--out={tmp_path}"]) == 0
    assert "Longest gap" in (printed := capsys.readouterr().out)
    assert "Fairness" not in printed


def test_a_grid_has_a_row_for_each_point_and_strategy(cells_run, tmp_path):
    over = {"air.radios": ("ideal", "b210"), "ue.u1.position": np.array([[500, 0], [800, 0]])}
    rows = compare(over=over, strategies=["direct", "pnc-b"], seeds=np.int64(3), out=tmp_path)
    assert [(row["air.radios"], row["ue.u1.position"], row["scheme"]) for row in rows] == [
        (radios, [x, 0], scheme)
        for radios in ("ideal", "b210")
        for x in (500, 800)
        for scheme in ("direct", "pnc-b")
    ]
    assert [row["goodput_mbps"] for row in rows[::2]] == pytest.approx([2.5, 2.8] * 2)
    assert [config.air.radios for config in cells_run] == ["ideal"] * 12 + ["b210"] * 12
    written = json.loads((tmp_path / "compare.json").read_text())["strategies"]
    assert [row | {"busiest_load": None, "slow_frames": None} for row in written] == rows
    assert len(list(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines()))) == 8


def test_the_command_takes_a_grid(cells_run, tmp_path, capsys):
    over = ["--over=ue.u1.position=[500,0],[0,700]", "--over", "air.seed=1,5"]
    assert main(["compare", *over, "--strategies=direct", *FLAGS, f"--out={tmp_path}"]) == 0
    assert capsys.readouterr().out.splitlines()[4].split()[:5] == [
        "[0,",
        "700]",
        "5",
        "Direct",
        "5.00",
    ]


def test_only_commas_outside_brackets_and_quotes_part_values():
    assert parse_over(['a=[8,0], 9,x,"y,z",{k=1,m=[2,3]},']) == {
        "a": [[8, 0], 9, "x", "y,z", {"k": 1, "m": [2, 3]}, None]
    }


@pytest.mark.parametrize("has_folder", [False, True])
def test_an_interrupted_call_resumes(cells_run, tmp_path, monkeypatch, has_folder):
    def call():
        return compare(strategies=["pnc-b"], seeds=4, out=tmp_path / "o" if has_folder else None)

    def interrupted_once(config, *rest):
        if config.air.seed >= 3 and is_first:
            raise KeyboardInterrupt
        return stand_in(config, *rest)

    stand_in, is_first = comparison.measure_run, True
    monkeypatch.setattr(comparison, "measure_run", interrupted_once)
    monkeypatch.setattr(measure, "local_workers", lambda _: measure.nullcontext())
    with pytest.raises(KeyboardInterrupt):
        call()
    is_first = False
    assert call()[0]["goodput_mbps"] == pytest.approx(3.4)
    assert [config.air.seed for config in cells_run] == [1, 2, 3, 4]
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"over": {"air.fadding": ["none"]}}, "did you mean 'fading'"),
        ({"over": {"ue.u9.position": [5]}}, "no ue is 'u9'"),
        ({"over": {"air.doppler_hz": [5, -1]}}, "^with air.doppler_hz = -1: air.doppler_hz"),
        ({"over": {"air.doppler_hz": [np.nan]}}, "finite"),
        ({"over": {"cell.outage_snr_db": ["AUTO", "best"]}}, "'best'; give a number or auto"),
        ({"over": {"cell.frame_ms": [10, 0.5]}}, "^with cell.frame_ms = 0.5"),
        ({"over": {"air.fading": "rayleigh"}}, "needs a list"),
        ({"over": {"air.seed": []}}, "no values"),
        ({"over": {"cell.strategy": ["direct"]}}, "each strategy"),
        ({"over": ["air.seed=1,2"]}, "is a dict"),
        ({"strategies": ["pncb"]}, "did you mean 'pnc-b'"),
        ({"strategies": "pnc-b"}, "are a list"),
        ({"traffic": [{"ue": "u2"}]}, "u2"),
        ({"traffic": "sideways"}, "no traffic 'sideways'"),
        ({"seconds": np.inf}, "seconds"),
        ({"seeds": [1, 2]}, "seeds"),
        ({"workers": 0}, "workers"),
        ({"config": {}}, "at least one"),
    ],
)
def test_bad_input_is_refused_in_a_line_before_anything_runs(cells_run, arguments, cause):
    with pytest.raises(UsageError, match=cause) as refusal:
        compare(**arguments)
    assert "\n" not in str(refusal.value)
    assert not cells_run


def test_a_setting_is_named_only_if_no_point_uses_it(cells_run, recwarn):
    over = {"air.doppler_hz": [5, 9]}
    compare(over=over | {"air.fading": ["none", "rayleigh"]}, strategies=["direct"], seeds=1)
    assert not recwarn
    with pytest.warns(SettingWarning, match="ignored: air.doppler_hz"):
        compare(over=over, strategies=["direct"], seeds=1)


def test_a_ue_out_of_reach_gets_nothing(monkeypatch, tmp_path, capsys, short_warm_up):
    monkeypatch.setattr(run, "_ATTACH_SECONDS", 0.1)
    flags = ["--set=model.noise_dbm=-40", "--strategies", "pnc-b", "sc-pnc", *FLAGS]
    assert main(["compare", *flags, f"--out={tmp_path}"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:5] == [
        "PNC-B",
        "0.00",
        "0.00",
        "-",
        "-",
    ]


def test_a_plug_in_that_fails_ends_the_comparison(short_warm_up):
    selection("broken")(lambda relays: 1 / 0)
    with pytest.warns(RuntimeWarning), pytest.raises(RunError, match="'broken' raised"):
        compare(None, ["cell.selection=broken", *SLOW_RADIO], strategies=["pnc-b"], seeds=1)


@pytest.mark.parametrize("flag", ["--seconds=nan", "--seeds=0", "--strategies=five-slot"])
def test_a_bad_flag_is_named(flag, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["compare", flag])
    assert flag.partition("=")[0] in capsys.readouterr().err.splitlines()[-1]
