import numpy as np
import pytest
from matplotlib.figure import Figure

from pncb.report import figures
from tests.pncb.report.scripted import ScriptedCell


def test_a_curve_holds_binned_means_and_breaks_where_nothing_was_logged(report, monkeypatch):
    monkeypatch.setattr(figures, "_TIME_BINS", 10)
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
