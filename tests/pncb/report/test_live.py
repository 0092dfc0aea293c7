"""A report of a live run's logs gives that run's own delays and fairness."""

import json
import subprocess
import sys

from common.config.load import checked, to_toml
from pncb.client import Cell
from pncb.demo.local_cell import LocalCell

#: A rate that never fails, because repairs bunch the deliveries, and a few frames then matter.
CELL = {
    "radio": {"sample_rate": 1e6},
    "cell": {"frame_ms": 20, "code": "convolutional", "mcs": "qpsk-1/2"},
    "log": {"stats_seconds": 0.7},
    "relay": [{"name": "r1", "position": [500, 0]}],
    "ue": [{"name": "u1", "position": [700, 0]}, {"name": "u2", "position": [900, 100]}],
    "traffic": [
        {"ue": "u1"},
        {"ue": "u2", "direction": "down"},
        {"ue": "u2", "model": "periodic", "direction": "up", "bytes": 60, "interval_ms": 20},
        {"ue": "u1", "model": "ping", "interval_ms": 47},
    ],
}


def report_on(report, folder, run):
    assert [bool(flow["delivered"]) for flow in run["flows"]] == [True] * 5
    assert 0.5 < run["fairness"] < 0.99
    return report(*(path.read_bytes() for path in folder.glob("*.jsonl"))).as_json()


def test_with_the_demo(report, tmp_path):
    (tmp_path / "cell.toml").write_text(to_toml(checked(CELL)))
    words = ["demo", "--config", str(tmp_path / "cell.toml"), "--seconds", "2", "--json"]
    words += ["--out", str(tmp_path / "out")]
    run = json.loads(subprocess.check_output([sys.executable, "-m", "pncb", *words]))
    reported = report_on(report, tmp_path / "out", run)
    for key in ("flows", "fairness", "ues"):
        assert reported[key] == run[key]
    drawn = {row["flow"]: row["delay_ms"] for row in reported["delays"]}
    assert drawn == {place: flow["delay_ms"] for place, flow in enumerate(run["flows"])}


def test_with_daemons_that_run_on(report, tmp_path):
    with LocalCell(checked(CELL), tmp_path) as daemons:
        with Cell(tmp_path / "running-cell.toml") as cell:
            run = cell.run(2)
        daemons.run_for(1)
        daemons.stop()
    reported = report_on(report, tmp_path, run)
    assert reported["fairness"] == run["fairness"]
    assert reported["flows"] == run["flows"]
