import json
import re
from itertools import pairwise

import pytest

from pncb.timeline import command
from tests.common.fake_cell import FakeCell, wait_for


@pytest.fixture(scope="module")
def fake():
    with FakeCell() as fake:
        fake.start("r1")
        fake.await_line("r1", "started")
        yield fake


def test_it_catches_the_next_late_burst_in_a_trace_whose_spans_never_overlap(
    fake, capsys, monkeypatch
):
    await_late_burst = command._await_late_burst

    def make_one_late(*arguments):
        (fake.folder / "late").touch()
        return await_late_burst(*arguments)

    monkeypatch.setattr(command, "_await_late_burst", make_one_late)
    out = fake.folder / "new" / "trace.json"
    assert fake.pncb("timeline", "--out", str(out), "--wait-for-late") == 0
    printed, notes = capsys.readouterr()
    assert re.search(r"r1: late burst in slot \d+, margin 2.0 ms; longest before it: \w+", printed)
    assert printed.endswith("r1, with 1 late burst.\n")
    assert "u1 is left out: not running" in notes

    trace = json.loads(out.read_text())
    assert list(trace) == ["traceEvents", "otherData"]
    assert trace["otherData"]["version"] == 1
    events = trace["traceEvents"]
    spans = [event for event in events if event["ph"] == "X"]
    assert {"waiting", "receiving", "sending"} <= {span["name"] for span in spans}
    assert all(a["ts"] + a["dur"] == b["ts"] > 0 for a, b in pairwise(spans))
    marks = [event["name"] for event in events if event["ph"] == "i"]
    assert (marks.count("late burst"), marks.count("radio_late")) == (1, 1)
    names = [event["args"]["name"] for event in events if event["ph"] == "M"]
    assert sorted(names) == ["deadlines", "r1", "radio faults", "work"]

    wait_for(lambda: fake.lines("r1", "radio_late"))
    monkeypatch.undo()
    assert fake.pncb("timeline", "--out", str(out), "--wait-for-late=0.01") == 1
    assert "no burst was late in 0.01 s" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["--out=FOLDER"], 2, "is a folder"),
        (["--out=FOLDER/cell.toml/t.json"], 2, "--out: cannot write"),
        (["--out=FOLDER/t.json", "--wait-for-late=nan"], 2, "above zero"),
        (["--out=FOLDER/t.json", "--set=cell.run_dir=FOLDER/other"], 1, "not running"),
    ],
)
def test_what_cannot_work_is_named(fake, capsys, words, status, cause):
    assert fake.pncb("timeline", *(w.replace("FOLDER", str(fake.folder)) for w in words)) == status
    assert cause in capsys.readouterr().err
    assert not (fake.folder / "t.json").exists()
