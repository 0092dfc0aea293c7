import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from pncb.cli import main
from tests.pncb.report.scripted import ScriptedCell


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def drawing(link):
    return base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True)


def test_the_page_stands_alone_and_names_stay_text(report):
    folder, ue, marker = report.folder, "<i>$\\no$\x01", '=1+1 <script>"$^$" -->\u4e2d'
    cell = ScriptedCell(ue=ue, blocks={"xor_cd": 6, "_<b>$\\no$": 3, "failed": 1})
    cell.marker(marker)
    cell.run(2)
    cell.log(ue, "@<b>$\\no$", "warning", reason="<u>")
    (folder / "<s>.log").write_text(cell.text())
    assert main(["report", str(folder / "<s>.log"), "--out", str(folder)]) == 0
    page = Page(folder / "report.html")
    assert not page.tags & {"i", "script", "b", "u", "s"}
    assert "cell.strategy = <u>" in page.texts
    assert {ue, marker, "reason=<u>"} <= set(page.texts)
    assert len(page.links) == len(list(folder.glob("*.pdf"))) == 9
    for link in page.links:
        assert ElementTree.fromstring(drawing(link)).tag.endswith("svg")
    stages = next(link for link in page.links if b"Blocks at the relays" in drawing(link))
    assert b"_&lt;b&gt;$\\no$" in drawing(stages)
    assert report.columns("faults", "marker", "event") == [("'" + marker, "'@<b>$\\no$")]


@pytest.mark.parametrize(
    ("content", "log", "out", "cause"),
    [
        ("", "absent", "out", "cannot read"),
        ("", ".", "out", "holds no *.jsonl"),
        ("hello\n", "log", "out", "no pncb log lines"),
        ('{"v":2,"time":1,"node":"a","event":"b"}', "log", "out", "not of version 1"),
        (ScriptedCell().text(), "log", "log", "--out"),
    ],
    ids=range(5),
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, capsys, content, log, out, cause):
    (tmp_path / "log").write_text(content)
    assert main(["report", str(tmp_path / log), "--out", str(tmp_path / out)]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["log"]
