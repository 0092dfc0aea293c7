"""Two cells of real daemons on one air."""

from pathlib import Path

import pytest

from common.config.load import load_config
from common.errors import UsageError
from pncb.cli import main
from pncb.demo.local_cell import LocalCell
from pncb.report.analysis import LogAnalysis
from pncb.report.page import render
from pncb.report.sources import expand
from pncb.report.store import temporary_database
from pncb.scope.panels import cell_map

BS = "basestation"
PAIR = [Path(__file__).parents[3] / "examples" / name for name in ("west.toml", "east.toml")]
QUICK = ["radio.sample_rate=1e6", "relay=[]", "cell.strategy=direct", "ue.u1.power_dbm=40"]


def delivered_bytes(cell):
    return cell.client.status()["links"]["u1"]["delivered_bytes"]


def test_killing_one_base_station_never_stops_the_other_cell(tmp_path):
    for name in ("west", "east"):
        (tmp_path / name).mkdir()
    east = LocalCell(load_config(PAIR[1], QUICK), tmp_path / "east")
    with LocalCell(load_config(PAIR[0], QUICK), tmp_path / "west", [east]) as west:
        west.load(warm_up_seconds=0.7)
        west.process(BS).kill()
        west.process(BS).wait()
        for has_restarted in (False, True):
            before = delivered_bytes(east)
            east.run_for(0.2)
            assert delivered_bytes(east) > before
            if not has_restarted:
                west.start(BS)
                east.watch(lambda _: BS in west.client.status("air")["nodes"])
        east.watch(lambda _: "u1" in west.client.status()["plans"])
        assert east.client.status("u1")["sync_losses"] == 0

        east.client.move("u1", -500)
        assert west.client.status("air")["positions"]["u1"] == [900, 0]
        assert [1500, 0] in [node["position"] for node in west.client.status("air")["neighbours"]]
        scope_map = cell_map(east.config, east.client.status("air"), None)

    assert [-2000, 0] in [node["position"] for node in scope_map["neighbours"]]
    assert scope_map["interference_db"]["u1"] > 0
    with temporary_database() as database:
        report = LogAnalysis(expand([str(tmp_path / "east")]), database)
        assert {node.cell for node in report.air.neighbours} == {0}
        assert not report.notes
        assert "Interference (dB)" in render(report, {})
    with temporary_database() as database, pytest.raises(UsageError, match="of cells 0 and 1"):
        LogAnalysis(expand([str(tmp_path / name) for name in ("west", "east")]), database)


@pytest.mark.parametrize("command", ["air", "demo"])
@pytest.mark.parametrize(
    ("setting", "cause"),
    [("cell.id=3", "both have cell.id 3"), ("cell.run_dir=x", "one cell.run_dir")],
)
def test_cells_that_clash_are_refused_in_a_line(command, setting, cause, capsys):
    assert main([command, *(f"--config={path}" for path in PAIR), "--set", setting]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
