"""`pncb compare --live`. All but the last test run it on the daemons' code in this process."""

import json
import os
import signal
from collections import Counter
from copy import deepcopy
from itertools import pairwise

import pytest

from common.config.load import checked, load_tables, to_toml
from pncb.cli import main
from pncb.client import SimulatedCell
from pncb.compare import command, live, run
from pncb.demo.local_cell import LocalCell

CELL = {
    "radio": {"sample_rate": 1e6},
    "cell": {"strategy": "three-slot"},
    "relay": [{"name": "r1", "position": [620, 0]}],
    "ue": [{"name": "u1", "position": [900, 0]}],
}


@pytest.fixture(autouse=True)
def short_turns(monkeypatch):
    monkeypatch.setattr(live, "SWITCH_SECONDS", 0.3)
    monkeypatch.setitem(run.WARM_UP_SECONDS, "rayleigh", 0.3)


@pytest.fixture
def running(monkeypatch, tmp_path):
    """Returns the cell, and the start of the command line that compares on it."""

    def start(*overrides):
        (file := tmp_path / "cell.toml").write_text(to_toml(load_tables(deepcopy(CELL), overrides)))
        cell = SimulatedCell(file)
        monkeypatch.setattr(cell._testbed, "close", lambda: None)
        monkeypatch.setattr(command, "LiveTestbed", lambda *_: cell._testbed)
        monkeypatch.setattr("pncb.compare.files.draw_comparisons", lambda *_: None)
        return cell, ["compare", "--live", f"--config={file}", f"--out={tmp_path}", "--seconds=.2"]

    return start


@pytest.mark.parametrize("count", range(2, 8))
def test_each_strategy_has_each_place_and_follows_each_other_equally_often(count):
    orders = [live.order_of_turns(count, n) for n in range(count * (1 + count % 2))]
    places = Counter(pair for order in orders for pair in enumerate(order))
    successions = Counter(pair for order in orders for pair in pairwise(order))
    assert (len(places), len(set(places.values()))) == (count**2, 1)
    assert (len(successions), len(set(successions.values()))) == (count * (count - 1), 1)


@pytest.mark.parametrize("cause", ["out of reach", "last plan kept"])
def test_a_strategy_that_does_not_serve_a_ue_earns_nothing(running, monkeypatch, capsys, cause):
    if cause == "out of reach":
        cell, words = running('air.link=[{between = ["basestation", "u1"], snr_db = -60}]')
    else:
        cell, words = running("cell.strategy=pnc-b")
        monkeypatch.setattr(live.CellMethods, "strategy", lambda *_: None)
    cell.plan("u1", relay="r1")
    assert main([*words, "--rounds=1", "--strategies", "pnc-b", "direct"]) == 0
    output = capsys.readouterr()
    ours, direct = (line.split() for line in output.out.splitlines()[1:3])
    assert float(ours[1]) > 0.1
    assert direct[:4] == ["Direct", "0.00", "0.00", "0.00"]
    assert "Direct had no plan for u1 in 1 turn" in " ".join(output.out.split())
    assert "forced to relay=r1" in output.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_restores_the_cell_and_keeps_the_whole_rounds(
    running, monkeypatch, tmp_path, number
):
    cell, words = running()
    switches, switch = [], live.CellMethods.strategy

    def interrupting(self, strategy):
        """In the second round, and then again while the cell is put back."""
        switches.append(strategy)
        if len(switches) >= 3:
            os.kill(os.getpid(), number)
        switch(self, strategy)

    monkeypatch.setattr(live.CellMethods, "strategy", interrupting)
    assert main([*words, "--strategies", "pnc-b", "direct"]) == 1
    assert cell.status()["strategy"] == "three-slot"
    record = json.loads((tmp_path / "compare.json").read_text(), parse_constant=pytest.fail)
    assert [(x["scheme"], x["round"]) for x in record["runs"]] == [("pnc-b", 1), ("direct", 1)]


def test_a_cell_that_carries_nothing_is_diagnosed(running, monkeypatch, capsys):
    monkeypatch.setattr("pncb.experiment.runs._ATTACH_SECONDS", 0.1)
    _, words = running("ue.u1.position=9000")
    assert main([*words, "--strategies", "direct"]) == 1
    assert "carried anything. u1 has no plan, because it hears no beacon" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--live"], "needs the --config"),
        (["--live", "--over=air.seed=1,2"], "--over is for a simulated cell"),
        (["--rounds=2"], "add --live"),
    ],
)
def test_flags_of_the_other_kind_of_cell_are_refused(words, message, capsys):
    assert main(["compare", *words]) == 2
    assert message in capsys.readouterr().err


def test_on_real_daemons_it_agrees_with_a_simulation_and_leaves_the_cell_quiet(tmp_path, capsys):
    # At 1 MS/s the direct uplink's rate wanders by a fifth from second to second, simulated or not.
    tables = CELL | {"radio": {"sample_rate": 2e6}}
    strategies, simulated_mbps = ["pnc-b", "direct"], []
    for strategy in strategies:
        with SimulatedCell(tables, [f"cell.strategy={strategy}"]) as cell:
            simulated_mbps.append(cell.run(1)["ues"][0]["up_bps"] / 1e6)
    with LocalCell(checked(tables), tmp_path) as cell:
        words = ["compare", "--live", f"--config={cell.path}", f"--out={tmp_path}", "--json"]
        assert main([*words, "--rounds=2", "--strategies", *strategies]) == 0
        status = cell.client.status()
    assert (status["strategy"], status["flows"]) == ("three-slot", [])
    record = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    ours, direct = record["strategies"]
    assert [ours["up_mbps"], direct["up_mbps"]] == pytest.approx(simulated_mbps, rel=0.15)
    assert direct["over_reference_low"] <= direct["over_reference"] < 0.5
    assert record["live"]["snr_db"]["r1"]["u1"] == pytest.approx(15.6, abs=2)
