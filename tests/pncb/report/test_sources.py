import json

from pncb.cli import main
from pncb.report import command
from tests.pncb.report.scripted import ScriptedCell


def test_a_node_of_another_cell_is_left_out(report):
    earlier, cell = ScriptedCell(ue="u9"), ScriptedCell()
    earlier.run(5)
    cell.run(2)
    totals = report(cell.text(), earlier.text("u9")).as_json()
    assert [ue["name"] for ue in totals["ues"]] == ["u1"]
    assert totals["notes"] == ["Left out, as not of this base station's cell: u9."]


def test_a_kept_log_of_an_earlier_demo_is_left_out(tmp_path, monkeypatch, capsys):
    for run_dir, suffix, seconds in ("/tmp/a", ".old", 5), ("/tmp/b", "", 2):
        cell = ScriptedCell(first_frame=1000 * seconds)
        cell.run(seconds)
        for node in cell.lines:
            text = cell.text(node).replace('"cell":{', f'"cell":{{"run_dir":"{run_dir}",')
            (tmp_path / f"{node}.jsonl{suffix}").write_text(text)
    (tmp_path / "running-cell.toml").write_text('cell.run_dir = "/tmp/b"')
    monkeypatch.setattr(command, "draw_all", lambda *_: {})
    assert main(["report", str(tmp_path), "--out", str(tmp_path / "report"), "--json"]) == 0
    totals = json.loads(capsys.readouterr().out)
    assert totals["air_seconds"] == 2
    assert "u1.jsonl.old" in totals["notes"][0]


def test_totals_and_segments_say_what_they_cover(report):
    cell = ScriptedCell()
    cell.run(1, down=0)
    cell.reset()
    cell.run(2)
    totals = report(cell.text()).as_json()
    (segment,) = totals["segments"]
    assert totals["ues"][0]["down_bps"] == round(1.5 * segment["ues"][0]["down_bps"])
    assert "reset, at 1.00 s" in totals["covers"]
    assert "start-up" in segment["covers"] == report.table("segments")[0]["covers"]
