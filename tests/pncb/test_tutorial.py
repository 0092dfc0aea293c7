"""The tutorial's code blocks run as they stand, and show what its text says of them."""

import csv
import json
import re
import shlex
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from pncb.cli import main
from tests.lab import ROOT

TUTORIAL = (ROOT / "docs/tutorial.md").read_text()
BLOCKS = {
    heading: blocks
    for heading, text in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", TUTORIAL, re.S | re.M)
    if (blocks := re.findall(r"```(\w*)\n(.*?)```", text, re.S))
}


def check_the_collision(printed):
    basestation_db, ue_db = re.search(r"xor_cd +basestation (\S+) dB, ue (\S+)", printed).groups()
    assert float(basestation_db) - float(ue_db) == pytest.approx(10, abs=1)
    assert Path("out/collision.png").exists()


def check_the_error_rates(_):
    rows = csv.DictReader(Path("out/study/error-rate.csv").read_text().splitlines())
    first, *_, last = (float(row["bler"]) for row in rows)
    assert first > 0.5 > 0.1 > last
    assert Path("out/study/error-rate.png").exists()


def check_the_comparison(_):
    rows = json.loads(Path("out/compare/compare.json").read_text())["strategies"]
    mbps = {row["scheme"]: row["down_mbps"] for row in rows}
    assert 2 * mbps["four-slot"] > mbps["pnc-b"] > mbps["sc-pnc"] > mbps["four-slot"]
    assert Path("out/compare/compare.png").exists()


def check_the_rule(printed):
    (papers, papers_share), (ours, our_share) = re.findall(r"takes (\w+): (\d+)%", printed)
    assert (papers, ours) == ("r2", "r1")
    assert int(our_share) > int(papers_share)


CHECKS = {
    "A collision": check_the_collision,
    "An error-rate curve": check_the_error_rates,
    "PNC-B against its rivals": check_the_comparison,
    "A rule of your own": check_the_rule,
}


@pytest.fixture
def shortcuts(monkeypatch):
    """No worker processes and no PDF twins of the figures: each would add seconds."""
    save = Figure.savefig

    def save_if_png(figure, path, **options):
        if path.suffix == ".png":
            save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", save_if_png)
    for name in ("study", "compare"):
        monkeypatch.setattr(f"pncb.{name}.command.local_workers", lambda _: ThreadPoolExecutor(1))


@pytest.mark.parametrize("heading", BLOCKS | CHECKS)
def test_a_step_of_the_tutorial(heading, tmp_path, monkeypatch, capsys, shortcuts):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code in BLOCKS[heading]:
        if language == "python":
            exec(code, {})
            continue
        for line in code.splitlines():
            program, *words = shlex.split(line, comments=True)
            assert (program, main(words)) == ("pncb", 0)
    CHECKS[heading](capsys.readouterr().out)
