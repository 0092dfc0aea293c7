"""The multi-cell study's figure."""

from typing import TYPE_CHECKING

import numpy as np

from common.catalog import STRATEGIES
from pncb.compare.figure import STYLES
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study.multi_cell_layout import REMEDIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = (("formulas", 19), ("formulas", 7), ("daemons", 3))
_MEASURES = {"mean": "Mean", "fifth": "5th percentile"}


def draw(figure: "Figure", rows: list[Row]) -> None:
    figure.set_size_inches(10, 7.2)
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(3, 1.1))[0]
    grid, by_panel = (
        left.subplots(2, 3, sharex="col", sharey=True),
        grouped(rows, "method", "cells"),
    )
    for panels, (key, name) in zip(grid, _MEASURES.items(), strict=True):
        for axes, (method, cells) in zip(panels, _PANELS, strict=True):
            _draw_remedies(axes, by_panel[method, cells], key)
            axes.set_title(f"{name}\n{cells} cells, by the {method}")
    for axes in grid[1]:
        axes.set(xlabel="bit/s/Hz each way", xlim=(0, None))
    grid[0, 0].invert_yaxis()
    _draw_agreement(right.subplots(), by_panel["daemons", 3])
    right.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper center")


def _style(strategy: str) -> Row:
    return STYLES[strategy] | {"ls": "none", "ms": 4, "label": STRATEGIES[strategy].label}


def _draw_remedies(axes: "Axes", rows: list[Row], key: str) -> None:
    strategies, remedies = grouped(rows, "strategy"), [name for (name,) in grouped(rows, "remedy")]
    places = np.arange(len(remedies))
    for number, ((strategy,), own) in enumerate(strategies.items()):
        shift, bars = 0.12 * (number - (len(strategies) - 1) / 2), intervals.error_bars(own, key)
        axes.errorbar(column(own, key), places + shift, xerr=bars, lw=0.7, **_style(strategy))
    axes.set_yticks(places, [REMEDIES[name].label for name in remedies])
    axes.set_yticks(places[1:] - 0.5, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(False, axis="y")
    axes.grid(True, axis="y", which="minor", color="0.75")


def _draw_agreement(axes: "Axes", daemons: list[Row]) -> None:
    for key, ours in grouped(daemons, "strategy").items():
        axes.plot(column(ours, "formulas"), column(ours, "mean"), **_style(*key))
    share = float(np.median(column(daemons, "mean") / column(daemons, "formulas")))
    axes.axline((0, 0), slope=share, color="0.5", lw=0.8)
    axes.text(0.05, 0.9, f"The line's slope is {share:.2f}", transform=axes.transAxes)
    axes.set(xlabel="Formulas, bit/s/Hz", ylabel="Daemons, bit/s/Hz", box_aspect=1)
    axes.set(title="The same three cells, for each remedy", xlim=(0, None), ylim=(0, None))
