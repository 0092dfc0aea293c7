import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from pncb.report import drawing, figures
from pncb.report.page import render
from tests.pncb.report.scripted import ScriptedCell, crowded_cell


def test_a_curve_holds_binned_means_and_breaks_where_nothing_was_logged(report, monkeypatch):
    monkeypatch.setattr(drawing, "_TIME_BINS", 10)
    cell = ScriptedCell()
    for _ in range(20):
        cell.run(1, down=1000)
        cell.run(1, down=3000)
    cell.up.remove("u1")
    cell.run(40)
    cell.start("u1")
    cell.run(20, down=500)
    figure = Figure()
    figures._goodput(figure, report(cell.text()))
    seconds, mbps = figure.axes[0].lines[0].get_data()
    assert len(seconds) <= 2 * 11
    assert mbps[(seconds > 5) & (seconds < 33)] == pytest.approx(1.6, abs=0.1)
    gap = np.flatnonzero(np.isnan(mbps))
    assert seconds[[gap[0] - 1, gap[-1] + 1]] == pytest.approx([40, 80])
    assert mbps[gap[-1] + 1 :] == pytest.approx(0.4)


def names_in(texts, letter="u"):
    return list(dict.fromkeys(re.findall(rf"\b{letter}\d+\b", " ".join(texts))))


@pytest.mark.parametrize(("users", "relays"), [(1, 1), (8, 2), (57, 2)])
def test_every_ue_is_named_in_every_figure_and_table_that_names_any(report, users, relays):
    analysis, everyone = report(crowded_cell(users, relays)), [f"u{n + 1}" for n in range(users)]
    for name in ("map", "goodput", "relays", "link-snr", "faults", "shares", "delays"):
        figures._figures_of(analysis)[name](figure := Figure())
        axes = figure.axes[0]
        labels = [*axes.texts, *axes.get_xticklabels(), *axes.get_yticklabels()]
        labels += axes.get_legend().texts if axes.get_legend() else []
        assert names_in(label.get_text() for label in labels) == everyone, name
    tables = re.findall(r"<table>.*?</table>", render(analysis, {}), re.DOTALL)
    named = [names for table in tables if (names := names_in([table]))]
    assert len(named) >= 7
    assert all(sorted(names) == sorted(everyone) for names in named)
