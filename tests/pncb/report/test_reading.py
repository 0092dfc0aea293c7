import gzip
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.config.load import load_config
from common.host.long_lines import Rejoiner, shortened
from pncb.report import reading
from pncb.report.page import render
from pncb.report.reading import LogFile, parse, read
from relayd.cascade import Decoded
from relayd.core import Relay
from tests.pncb.report.scripted import ScriptedCell, set_flows

LINE = b'{"v":1,"time":5.0,"level":"info","node":"r1","event":"marker","text":"a {b}"}'
DECODED = (
    b'{"v":1,"time":5.0,"node":"r1","event":"decoded","rows":'
    b'[{"ue":"u1","mcs":"bpsk-1/2","basestation_snr_db":3,"ue_snr_db":null,%s}]}'
)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.text(max_size=4)
    | st.integers()
    | st.floats()
    | st.integers(0, 2**33),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.mark.parametrize(
    "line",
    [
        LINE + b"\r\n",
        b"\xef\xbb\xbf" + LINE,
        b"\0" * 99 + LINE,
        b"Dec 20 02:18:16 lab pncb-relayd[812]: " + LINE,
        b"Dec 20 02:18:16 lab pncb-relayd[812]: \x1b[0;1m" + LINE + b"\x1b[0m",
        b"    MESSAGE=" + LINE,
        json.dumps({"_PID": "812", "MESSAGE": LINE.decode()}).encode(),
        json.dumps({"MESSAGE": list(LINE)}).encode(),
        json.dumps(json.loads(LINE), sort_keys=True).encode(),
    ],
)
def test_a_line_is_found_in_any_wrapping(line):
    source = LogFile("")
    assert parse(line, source, Rejoiner())[0].text == "a {b}"
    assert source == LogFile("", lines=1)


@pytest.mark.parametrize(
    ("line", "counts"),
    [
        (b"\n", {}),
        (b"-- Boot 1f --", {"foreign": 1}),
        (b'{"MESSAGE":"Started pncb-relayd."}', {"foreign": 1}),
        (b'{"MESSAGE":null}', {"foreign": 1}),
        (b"\xff\xfe", {"foreign": 1}),
        (b'{"a":' + b"[" * 100_000, {"foreign": 1}),
        (LINE[:-9], {"damaged": 1}),
        (b"lab pncb-ue[3]: " + LINE[:-9], {"damaged": 1}),
        (LINE.replace(b'"a {b}"', b"3"), {"damaged": 1}),
        (LINE.replace(b'"v":1', b'"v":2'), {"other_version": 1}),
        (LINE.replace(b"marker", b"new_event"), {"lines": 1}),
        (DECODED % b'"failed":-1', {"damaged": 1}),
        (DECODED % b'"failed":1,"new":-1,"newer":["a"]', {"lines": 1}),
        (LINE[:30] + LINE, {"damaged": 1, "lines": 1}),
    ],
    ids=range(14),
)
def test_other_lines_are_counted(line, counts):
    source = LogFile("")
    parse(line, source, Rejoiner())
    assert source == LogFile("", **counts)


def test_a_cut_gzip_gives_what_it_holds(tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress((LINE + b"\n") * 100, 0)[:-100])
    source = LogFile(str(tmp_path / "log"))
    assert len(list(read(source))) == 98
    assert source.damaged == 1


def test_a_line_after_a_hole_of_any_length_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MAX_LINE_BYTES", 100)
    (tmp_path / "log").write_bytes(b"".join(b"\0" * n + LINE + b"\n" for n in range(400)))
    assert len(list(read(LogFile(str(tmp_path / "log"))))) == 400


@given(st.integers(0, len(LINE)), st.binary(max_size=20), st.integers(0, len(LINE)))
def test_any_bytes_are_read_or_counted(cut, junk, rest):
    line, source = LINE[:cut] + junk + LINE[rest:], LogFile("")
    parse(line, source, Rejoiner())
    assert (source != LogFile("")) == bool(line.strip())


def leaves(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from leaves(value[key])


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 10_000), VALUES), min_size=1, max_size=20))
def test_any_value_in_any_field_still_gives_a_report(report, edits):
    cell = ScriptedCell()
    set_flows(cell, 1, {7: ("saturated", [20, 30])})
    cell.run(1)
    cell.reset()
    cell.marker("a")
    cell.log("basestation", "plan", ue="u1", **cell.plan)
    cell.log("u1", "sync_lost", "warning", reason="no beacon", suppressed=2)
    cell.start("basestation", epoch=8)
    cell.run(2)
    lines = [json.loads(line) for line in cell.text().splitlines()]
    places = list(leaves(lines))
    for index, value in edits:
        holder, key = places[index % len(places)]
        holder[key] = value
    found = report("\n".join(map(json.dumps, lines)))
    source = found.sources[0]
    assert source.lines + source.foreign + source.damaged + source.other_version == len(lines)
    json.dumps(found.as_json(), allow_nan=False)
    assert render(found, {}).endswith("</html>\n")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-8-sig"])
def test_logs_are_read_as_windows_saves_them(tmp_path, encoding, pack):
    text = LINE.decode().replace("a {b}", "\u010a\u4e2d") + "\r\n"
    (tmp_path / "log").write_bytes(pack((text * 2).encode(encoding)))
    found = read(LogFile(str(tmp_path / "log")))
    assert [record.text for record, _ in found] == ["\u010a\u4e2d"] * 2


def test_a_marker_in_a_code_page_still_counts(tmp_path):
    (tmp_path / "log").write_bytes(LINE.replace(b"a {b}", "caf\u00e9".encode("cp1252")))
    assert [record.text for record, _ in read(LogFile(str(tmp_path / "log")))] == ["caf\ufffd"]


JOURNALS = {
    "cat": lambda pid, text: text,
    "short": lambda pid, text: f"Dec 20 02:18:16 lab pncb-relayd[{pid}]: {text}",
    "json": lambda pid, text: json.dumps({"_PID": str(pid), "MESSAGE": text}),
}


@pytest.mark.parametrize("wrap", JOURNALS.values(), ids=JOURNALS)
@pytest.mark.parametrize("rows", [900, 1800])
def test_a_line_that_the_journal_cut_is_rejoined(report, wrap, rows):
    cell = ScriptedCell()
    row = {"ue": "u1", "mcs": "qpsk-1/2", "basestation_snr_db": 9.5, "ue_snr_db": 7, "xor_cd": 1}
    cell.log("r1", "decoded", rows=[row] * rows)
    cell.stats("r1")
    entries = []
    for line in cell.text("r1").splitlines():
        for start in range(0, len(line), 48 * 1024):
            entries += [wrap(812, line[start : start + 48 * 1024]), wrap(1, "Started a job.")]
    (source,) = report("\n".join(entries)).sources
    assert (source.lines, source.damaged, source.foreign) == (3, 0, len(entries) // 2)
    assert report.columns("decoding", "blocks") == [(str(rows),)]


def test_a_line_that_we_wrote_in_parts_needs_them_all(tmp_path):
    record = json.loads(LINE) | {"text": "ab" * 40_000}
    lines = shortened(record, json.dumps(record).encode())
    for kept, texts in (
        (lines, [record["text"]]),
        (lines[1:], []),
        (lines[:2] + lines, [record["text"]]),
    ):
        (tmp_path / "log").write_bytes(b"\n".join(kept))
        source = LogFile(str(tmp_path / "log"))
        assert [record.text for record, _ in read(source)] == texts
        assert source.damaged == (not texts)


def test_a_relay_logs_many_snr_pairs_as_several_lines_that_all_count(report):
    relay = Relay(load_config(None, ['relay=[{name="r1"}]']), "r1")
    block = Decoded([None, None], None, [], ["xor_cd"], [])
    for step in range(900):
        relay._uplinks.ledger.add("u1", "qpsk-1/2", (step % 30, step // 30), block)
    cell = ScriptedCell()
    relay._log = lambda level, event, **fields: cell.log("r1", event, **fields)
    relay.flush()
    cell.stats("r1")
    assert max(map(len, cell.lines["r1"])) < 48_000
    report(cell.text())
    assert report.columns("decoding", "blocks") == [("1",)] * 900
