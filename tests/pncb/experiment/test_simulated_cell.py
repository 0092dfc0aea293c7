"""`SimulatedCell`, as a script uses it. tests/pncb/demo holds it against the real daemons."""

import copy
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from common.link.link import DataLink
from pncb.client import RunError, SimulatedCell, UsageError

#: A low sample rate and long frames make air time cheap.
CELL = {
    "radio": {"sample_rate": 1e6},
    "cell": {"frame_ms": 20, "mcs": "qpsk-1/2"},
    "relay": [{"name": "r1", "position": (450, 0)}, {"name": "r2", "position": (620, 0)}],
    "ue": [{"name": "u1", "position": np.array([900, 0])}],
}


def rates(totals):
    (ue,) = totals["ues"]
    return ue["down_bps"], ue["up_bps"]


def test_a_seed_gives_the_same_answers_and_another_does_not():
    def answers(seed):
        with SimulatedCell(CELL, [f"air.seed={seed}", "air.burst_loss=0.1"]) as cell:
            totals = cell.run(0.5, warm_up_seconds=1) | {"wall_seconds": None}
            assert min(rates(totals)) > 0
            return totals, cell.status("all")

    assert answers(1) == answers(1) != answers(2)


def test_a_run_counts_neither_the_start_nor_the_run_before():
    with SimulatedCell(CELL) as cell:
        first, second = cell.run(0.2), cell.run(1)
        assert (first["air_seconds"], second["air_seconds"]) == (0.2, 1)
        assert rates(first) == pytest.approx(rates(second), rel=0.07)
        down, up, none = (cell.run(0.4, traffic) for traffic in ("down", "up", "none"))
        assert (rates(down)[1], rates(up)[0], *rates(none)) == (0, 0, 0, 0)
        assert min(rates(down)[0], rates(up)[1]) > 0.95 * rates(second)[0]
        assert not any(none["decoded_by"].values())
        cell.strategy("four-slot")
        assert max(rates(cell.run(0.4))) < 0.65 * rates(second)[0]
        cell.strategy("pnc-b")
        assert rates(cell.run(0.6)) == pytest.approx(rates(second), rel=0.03)


def test_a_run_waits_for_the_strategy_to_follow_a_change_of_traffic():
    tables = CELL | {"cell": {"strategy": "auto"}, "relay": CELL["relay"][1:]}
    with SimulatedCell(tables) as cell:
        assert cell.run(0.1, "down")["ues"][0]["strategy"].startswith("direct")
        first, second = cell.run(0.3, "up"), cell.run(0.3, "up")
        assert rates(first) == pytest.approx(rates(second), rel=0.07)


def test_a_backlog_stranded_by_a_dead_link_is_never_counted():
    with SimulatedCell(CELL) as cell:
        assert rates(cell.run(0.1, "down"))[0] > 0
        cell.loss(1)
        assert rates(cell.run(0.1, "up", warm_up_seconds=0.1)) == (0, 0)
        cell.loss(0)
        down_bps, up_bps = rates(cell.run(1.5, "up", warm_up_seconds=0))
        assert down_bps == 0 < up_bps


def test_one_wrong_byte_fails_the_run(monkeypatch):
    def spoiled(link, receive=DataLink.receive_ip):
        packet = receive(link)
        return packet and packet[:-1] + bytes([packet[-1] ^ 1])

    monkeypatch.setattr(DataLink, "receive_ip", spoiled)
    with SimulatedCell(CELL) as cell, pytest.raises(RunError, match="never sent"):
        cell.run(1, warm_up_seconds=0)


def test_another_relay_takes_over_from_one_that_is_stopped():
    with SimulatedCell(CELL) as cell:
        cell.run(0.1, "none")
        assert cell.plan()["plans"]["u1"]["relay"] == "r2"
        cell.stop("r2")
        with pytest.raises(RunError, match="r2: not running"):
            cell.status("r2")
        totals = cell.run(0.2)
        assert totals["ues"][0]["relay"] == "r1"
        assert min(rates(totals)) > 0
        cell.stop("basestation")
        with pytest.raises(RunError, match="basestation: not running"):
            cell.run(1)


def test_waiting_for_events_lets_air_time_pass():
    with SimulatedCell(CELL, ["log.stats_seconds=0.1"]) as cell:
        markers = cell.events("marker", node="r1", timeout=0.2)
        cell.marker("here")
        assert [(line["node"], line["text"]) for line in markers] == [("r1", "here")]
        assert cell.status()["air_seconds"] == pytest.approx(0.2, abs=0.03)
        assert next(cell.events("plan", timeout=5))["ue"] == "u1"
        stats = cell.events("stats", node="u1")
        seconds = [next(stats)["air_seconds"] for _ in range(3)]
        assert np.diff(seconds) == pytest.approx(0.1, abs=0.03)


def test_events_straight_after_a_run_are_that_runs():
    with SimulatedCell(CELL) as cell:
        cell.run(0.1)
        cell.status()
        assert [line["node"] for line in cell.events("synced", node="u1", timeout=0)] == ["u1"]
        assert not list(cell.events("synced", node="u1", timeout=0))
        assert len(list(cell.events("synced", timeout=0))) == 3
        plans = cell.events("plan", timeout=5)
        cell.strategy("four-slot")
        assert next(plans)["strategy"] == "four-slot"


def test_a_relay_records_and_a_file_is_reloaded(tmp_path):
    tables = copy.deepcopy(CELL) | {"ue": [{"name": "u1", "position": [900, 0], "relay": "r1"}]}
    (path := tmp_path / "cell.toml").write_text(tomli_w.dumps(tables))
    with SimulatedCell(path, [f"record.dir={tmp_path}"]) as cell:
        cell.run(0.1, warm_up_seconds=0.8)
        recording = Path(cell.record("r1", 3)["path"])
        path.write_text(path.read_text().replace("qpsk", "bpsk"))
        cell.reload()
        assert cell.run(0.5, warm_up_seconds=0)["ues"][0]["ma_mcs"] == "bpsk-1/2"
    assert len(json.loads(recording.read_text())["annotations"]) == 3


def test_gains_reach_the_air():
    with SimulatedCell(CELL) as cell:
        assert cell.gains("u1", tx_gain_db=-6) == {"ok": True, "tx_gain_db": -6, "rx_gain_db": 0}
        cell.run(1, "none", warm_up_seconds=0)
        assert cell.status("r2")["snr_db"]["u1"] == pytest.approx(15.5 - 6, abs=1.5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SimulatedCell(CELL).run(0), "above zero"),
        (lambda: SimulatedCell(CELL).run(float("nan")), "above zero"),
        (lambda: SimulatedCell(CELL).run("2"), "above zero"),
        (lambda: SimulatedCell(CELL).run(1, "dwon"), "down"),
        (lambda: SimulatedCell(CELL).run(1, warm_up_seconds=-1), "zero or more"),
        (lambda: SimulatedCell(CELL, "cell.mcs=auto"), "a list"),
        (lambda: SimulatedCell(CELL, ["cell.msc=auto"]), "mcs"),
        (lambda: SimulatedCell(CELL | {"cel": {}}), "cell"),
        (lambda: SimulatedCell({}), r"\[\[ue\]\]"),
        (lambda: SimulatedCell(None), "path or a dict"),
        (lambda: SimulatedCell("missing.toml"), "missing.toml"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(UsageError, match=cause):
        call()


def test_the_example_sweeps_a_position_and_plots(tmp_path, monkeypatch, capsys):
    cheap = ["--seconds=0.2", "--set=radio.sample_rate=5e5", "--set=cell.frame_ms=20"]
    plot = tmp_path / "plot.png"
    monkeypatch.setattr("sys.argv", ["sweep", "--metres", "600", "1100", f"--out={plot}", *cheap])
    monkeypatch.setenv("MPLBACKEND", "agg")
    runpy.run_path(str(Path(__file__).parents[3] / "examples/sweep_position.py"))
    near, far, four_slot, _ = (float(w.split()[4]) for w in capsys.readouterr().out.splitlines())
    assert near > max(far, four_slot) > 0
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_dict_loads_plug_ins_and_one_that_raises_is_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rule.py").write_text(
        "from pncb.extend import selection\nselection('broken')(lambda relays: 1 / 0)\n"
    )
    tables = CELL | {"cell": CELL["cell"] | {"plugins": [Path("rule.py")], "selection": "broken"}}
    with SimulatedCell(tables) as cell, pytest.warns(RuntimeWarning, match="broken.*ZeroDivision"):
        assert min(rates(cell.run(0.2, warm_up_seconds=1))) > 0
