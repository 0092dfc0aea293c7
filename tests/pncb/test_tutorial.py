"""The tutorial's code blocks run, the long ones scaled down, and show what its text says."""

import csv
import json
import re
import shlex
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

from common.catalog import STRATEGIES
from pncb.cli import main
from pncb.compare.run import WARM_UP_SECONDS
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


def check_the_curves(printed):
    mbps = {tuple(words[:2]): float(words[2]) for words in map(str.split, printed.splitlines())}
    assert len(mbps) == 2 * len(STRATEGIES)
    assert mbps["300", "direct"] > mbps["900", "direct"] < mbps["900", "pnc-b"]
    assert Path("out/distance/compare.png").exists()


def check_the_voice_call(_):
    for curve in plt.gca().lines:
        assert 10 < np.nanmin(curve.get_xdata()) < np.nanmax(curve.get_xdata()) < 100
    assert len(plt.gca().lines) == 2
    fairness = plt.gca().get_legend().get_title().get_text().split()[-1]
    assert float(fairness) > 0.8
    plt.close()
    assert Path("voice.png").exists()


def check_the_scheduler(printed):
    rows = re.findall(r"(\S+) (\S+) Mbit/s, (\S+) fair", printed)
    (default, *its_figures), (ours, *our_figures) = rows
    assert (default, ours) == ("proportional-fair", "fairer")
    assert min(map(float, its_figures + our_figures)) > 0.2
    assert its_figures != our_figures


THREE_UES = {
    "relay": [{"name": "r1", "position": [560, 0]}],
    "ue": [{"name": f"u{n}", "position": [550 + 120 * n, 0]} for n in (1, 2, 3)],
}
#: In place of what would take minutes.
SHORTER = {
    "Goodput against distance": {
        "300, 500, 700, 900, 1100": "300, 900",
        "seeds=4": "seeds=1, seconds=0.3",
        "air = [": 'air = ["radio.sample_rate=1e6", "cell.frame_ms=20", ',
    },
    "A voice call in a busy cell": {
        "seconds=10": "seconds=0.5, warm_up_seconds=1.5",
        '.toml"': '.toml", ["radio.sample_rate=2e6"]',
    },
    "A scheduler of your own": {
        '["pnc-b"]': '["pnc-b"], seeds=1, seconds=0.4',
        "air = [": 'air = ["radio.sample_rate=1e6", "cell.frame_ms=20", ',
        '"examples/eight-users.toml"': repr(THREE_UES),
    },
}
CHECKS = {
    "A collision": check_the_collision,
    "An error-rate curve": check_the_error_rates,
    "PNC-B against its rivals": check_the_comparison,
    "Goodput against distance": check_the_curves,
    "A voice call in a busy cell": check_the_voice_call,
    "A rule of your own": check_the_rule,
    "A scheduler of your own": check_the_scheduler,
}


def shortened(code, changes):
    assert len(code.splitlines()) <= 15
    for old, new in changes.items():
        assert old in code
        code = code.replace(old, new)
    return code


@pytest.fixture
def shortcuts(monkeypatch):
    """No worker processes and no PDF twins of the figures: each would add seconds."""
    save = Figure.savefig

    def save_if_png(figure, path, **options):
        if Path(path).suffix == ".png":
            save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", save_if_png)
    monkeypatch.setattr("pncb.compare.run._SETTLE_SECONDS", 0.1)
    monkeypatch.setitem(WARM_UP_SECONDS, "rayleigh", 0.4)
    monkeypatch.setitem(plt.rcParams, "backend", "agg")
    for name in ("study.command", "compare.command", "measure"):
        monkeypatch.setattr(f"pncb.{name}.local_workers", lambda _: ThreadPoolExecutor(1))


@pytest.mark.parametrize("heading", BLOCKS | CHECKS)
def test_a_step_of_the_tutorial(heading, tmp_path, monkeypatch, capsys, shortcuts):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    plt.close("all")  # A step draws on pyplot's current figure, which another test may have left.
    for language, code in BLOCKS[heading]:
        if language == "python":
            exec(shortened(code, SHORTER.get(heading, {})), {})
            continue
        for line in code.splitlines():
            program, *words = shlex.split(line, comments=True)
            assert (program, main(words)) == ("pncb", 0)
    CHECKS[heading](capsys.readouterr().out)
