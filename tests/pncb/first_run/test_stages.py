"""The stages on the daemons' own code, in a simulated cell with one thing wrong."""

import json
import shlex
from copy import deepcopy

import pytest

from common.config.load import load_tables, to_toml
from pncb.cli import main
from pncb.client import SimulatedCell
from pncb.demo.local_cell import LocalCell
from pncb.first_run import stages
from pncb.first_run.stages import FirstRun

#: Three radios on a bench, where the virtual air gives each link 25 dB.
BENCH = {
    "radio": {"driver": "uhd", "sample_rate": 1e6, "frequency": 915e6}
    | {"tx_gain_db": 50, "rx_gain_db": 40},
    "relay": [{"name": "r1"}],
    "ue": [{"name": "u1"}],
}
OUTDOORS = {
    "radio": {"sample_rate": 1e6},
    "relay": [{"name": "r1", "position": 550}],
    "ue": [{"name": "u1", "position": 900}],
}
NODES = ("basestation", "r1", "u1")


@pytest.fixture(autouse=True)
def short_stages(monkeypatch):
    for name, seconds in {"START": 0, "SYNC": 1, "WARM_UP": 0.7, "COUNT": 0.3}.items():
        monkeypatch.setattr(stages, f"{name}_SECONDS", seconds)


def examine(cell, until=None):
    """The last stage that ran, what failed in it by name, and the gains that are suggested."""
    first_run = FirstRun(cell._testbed)
    for last in first_run.stages():
        if last.name == until:
            break
    failures = {f.check: f"{f.detail} | {f.remedy}" for f in last.findings if f.status == "failed"}
    return last.name, failures, first_run.gains


def apply(cell, gains):
    for name, changes in gains.items():
        cell.gains(name, **changes)


def links_of(node, snr_db):
    pairs = (f'{{between = ["{node}", "{n}"], snr_db = {snr_db}}}' for n in NODES if n != node)
    return f"air.link=[{', '.join(pairs)}]"


def test_a_healthy_cell_passes_and_is_left_as_it_was():
    with SimulatedCell(BENCH, ["cell.strategy=four-slot", "ue.u1.ma_mcs=64qam-1/2"]) as cell:
        done = list(FirstRun(cell._testbed).stages())
        assert cell.status()["strategy"] == "four-slot"
        assert cell.plan()["forced"]["u1"] == {"relay": None, "ma_mcs": "64qam-1/2", "bc_mcs": None}
    assert [stage.name for stage in done] == ["network", "beacon", "links", "collision", "cell"]
    assert {finding.status for stage in done for finding in stage.findings} == {"ok"}
    assert "r1 decoded 100%" in done[3].findings[0].detail
    assert "by four-slot through r1" in done[4].findings[0].detail


def test_ctrl_c_in_the_collision_frees_the_forced_route(monkeypatch):
    def interrupt(*_, **__):
        assert cell.plan()["forced"]["u1"]["relay"] == "r1"
        raise KeyboardInterrupt

    monkeypatch.setattr(FirstRun, "_carry", interrupt)
    with SimulatedCell(BENCH, ["cell.strategy=four-slot"]) as cell:
        with pytest.raises(KeyboardInterrupt):
            examine(cell)
        assert cell.status()["strategy"] == "four-slot"
        assert not any(cell.plan()["forced"]["u1"].values())


def test_a_ue_out_of_the_base_stations_reach_passes():
    hidden = 'air.link=[{between = ["basestation", "u1"], snr_db = -60}]'
    with SimulatedCell(BENCH, [hidden]) as cell:
        assert examine(cell, until="links") == ("links", {}, {})


@pytest.mark.parametrize("node", NODES)
@pytest.mark.parametrize(("snr_db", "stage"), [(-60, "beacon"), (3, "links")])
def test_a_node_without_its_antenna_is_named_even_if_the_port_leaks(node, snr_db, stage):
    with SimulatedCell(BENCH, [links_of(node, snr_db)]) as cell:
        last, failures, _ = examine(cell)
    assert last == stage
    assert [name for name, words in failures.items() if "no antenna" in words] == [node]
    assert f"915 MHz, or the cable, on {node}'s TX/RX" in failures[node]


def test_a_transmitter_that_nobody_hears_is_named():
    with SimulatedCell(BENCH) as cell:
        for receiver in ("basestation", "r1"):
            cell.link("u1", receiver, -60)
        last, failures, _ = examine(cell)
    assert (last, list(failures)) == ("links", ["r1-u1"])
    assert "nobody hears u1" in failures["r1-u1"]


@pytest.mark.parametrize(
    ("node", "key", "gain_db"),
    [("r1", "rx_gain_db", 62), ("basestation", "rx_gain_db", 62), ("u1", "tx_gain_db", 72)],
)
def test_too_much_gain_is_named_and_the_suggested_gains_cure_it(node, key, gain_db):
    with SimulatedCell(BENCH) as cell:
        cell.gains(node, **{key: gain_db})
        _, failures, gains = examine(cell)
        assert failures
        assert all("too much gain" in words for words in failures.values())
        assert all(f"lower {node}'s {key} from {gain_db}" in words for words in failures.values())
        assert list(gains) == [node]
        apply(cell, gains)
        assert examine(cell, until="links") == ("links", {}, {})


def test_a_sender_that_distorts_is_told_from_a_weak_one():
    with SimulatedCell(BENCH, ["air.radios=b210"]) as cell:
        apply(cell, {name: {"rx_gain_db": 25} for name in NODES})
        cell.gains("u1", tx_gain_db=64)
        assert examine(cell, until="links")[2]["u1"]["tx_gain_db"] < 64
        cell.gains("u1", tx_gain_db=28)
        assert examine(cell, until="links")[2]["u1"]["tx_gain_db"] > 28


def test_a_collision_that_fails_stops_the_run():
    with SimulatedCell(BENCH) as cell:
        first_run = FirstRun(cell._testbed)
        for stage in first_run.stages():
            if stage.name == "links":
                cell.link("u1", "r1", -6)
        assert cell.plan()["forced"]["u1"]["ma_mcs"] is None
    assert (stage.name, stage.findings[0].status) == ("collision", "failed")


def test_a_node_that_ends_in_a_stage_is_named():
    with SimulatedCell(BENCH) as cell:
        run = FirstRun(cell._testbed).stages()
        next(run)
        cell.stop("r1")
        (stage,) = run
    assert stage.has_failed
    assert stage.findings[0].detail.startswith("r1: ")


def test_on_real_daemons_it_passes_and_its_file_holds_no_secret(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(stages, "START_SECONDS", 60)
    monkeypatch.setattr(stages, "WARM_UP_SECONDS", 1.5)
    keys = [f"control.keys_dir={tmp_path / 'keys'}", 'control.allow=["alice"]']
    config = load_tables(deepcopy(OUTDOORS), [*keys, "relay.r1.radio.rx_gain_db=-25"])
    (file := tmp_path / "keyed.toml").write_text(to_toml(config))
    assert main(["keygen", f"--config={file}"]) == 0
    with LocalCell(config, tmp_path) as cell:
        capsys.readouterr()
        assert main(["first-run", f"--config={cell.path}", f"--out={tmp_path}"]) == 0
        *_, advice, verdict = capsys.readouterr().out.splitlines()
        assert verdict.startswith("Every stage passed")
        assert main(shlex.split(advice)[1:]) == 0
        assert -8 < cell.client.gains("r1")["rx_gain_db"] < 0
    text = (tmp_path / "first-run.json").read_text()
    record = json.loads(text, parse_constant=pytest.fail)
    assert (record["version"], record["ok"], len(record["stages"])) == (1, True, 5)
    assert record["stages"][-1]["statuses"]["u1"]["encrypted"]
    secrets = [
        path.read_text().split('secret-key = "')[1][:40] for path in tmp_path.rglob("*_secret")
    ]
    assert len(secrets) == 4
    assert not any(secret in text for secret in secrets)


def test_a_cell_that_is_not_running_fails_and_still_writes_the_file(tmp_path, capsys):
    config = load_tables(deepcopy(OUTDOORS), [f"cell.run_dir=/tmp/{tmp_path.name}"])
    (file := tmp_path / "cell.toml").write_text(to_toml(config))
    assert main(["first-run", f"--config={file}", f"--out={tmp_path}", "--json"]) == 1
    record = json.loads(capsys.readouterr().out)
    assert record == json.loads((tmp_path / "first-run.json").read_text())
    (stage,) = record["stages"]
    assert [f["check"] for f in stage["findings"] if f["status"] == "failed"] == [*NODES, "air"]
