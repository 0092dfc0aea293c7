"""A comparison as a figure: a panel for each measure, with bars for one point, or curves for a
grid. A grid has a row of panels for each combination of the settings that are not on the x axis."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pncb.compare.comparison import Comparison
from pncb.compare.grid import value_in_words, values_in_words
from pncb.compare.table import conditions_text, reference_label, service_columns
from pncb.results.intervals import draw_band, error_bars
from pncb.results.rows import Row, column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STYLES: dict[str, Row] = {
    "pnc-b": {"color": "C0", "marker": "o", "zorder": 3},
    "sc-pnc": {"color": "C1", "marker": "s"},
    "three-slot": {"color": "C2", "marker": "v"},
    "four-slot": {"color": "C3", "marker": "^"},
    "direct": {"color": "C4", "marker": "D"},
    "auto": {"color": "k", "marker": "o", "ms": 8, "mfc": "none", "mew": 0.7, "ls": "none"},
}
_WAYS = {"down": ("Down, to the UE", "C0"), "up": ("Up", "C5")}
_SERVICE = {
    "fairness": "Fairness (Jain's index)",
    "longest_gap_s": "Longest gap (s)",
    "delay_p95_ms": "Worst sparse flow:\n95th percentile of delay (ms)",
    "loss": "Worst sparse flow:\nshare of packets lost",
}
_BOUND: Row = {"color": "0.3", "ls": ":", "label": "The paper's bound, relayed"}
_MOST_PANELS_ACROSS = 3


def draw_comparisons(figure: "Figure", comparisons: Sequence[Comparison]) -> None:
    first = comparisons[0]
    each_way = " each way" if len(first.point.ways) > 1 else ""
    measures = {
        "goodput_mbps": f"Goodput{each_way} (Mbit/s)",
        "over_reference": f"Goodput relative to {reference_label(first)}",
        **{key: _SERVICE[key] for key in service_columns(comparisons) if key in _SERVICE},
    }
    if len(comparisons) == 1:
        _draw_point(figure, first, measures)
    else:
        _draw_grid(figure, comparisons, measures)
    named: Row = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        named |= dict(zip(labels, handles, strict=True))
    figure.legend(named.values(), list(named), loc="outside lower center", ncols=4)
    characters = round(16 * figure.get_figwidth())
    figure.suptitle(textwrap.fill(conditions_text(comparisons), characters), fontsize=8)


def _panels(figure: "Figure", count: int, across: int) -> list["Axes"]:
    down = math.ceil(count / across)
    figure.set_size_inches(max(7.2, 2.8 * across), 1.1 + 2.5 * down)
    return [figure.add_subplot(down, across, number + 1) for number in range(count)]


def _across(count: int) -> int:
    """So that the rows of panels are as even as can be."""
    return math.ceil(count / math.ceil(count / _MOST_PANELS_ACROSS))


def _draw_point(figure: "Figure", comparison: Comparison, measures: dict[str, str]) -> None:
    rows, across = comparison.rows, _across(len(measures))
    places, labels = np.arange(len(rows)), [scheme.label for scheme in comparison.point.schemes]
    panels = _panels(figure, len(measures), across)
    for number, (axes, (key, name)) in enumerate(zip(panels, measures.items(), strict=True)):
        if key == "goodput_mbps":
            _draw_goodput_bars(axes, comparison)
        else:
            bars = error_bars(rows, key)
            axes.errorbar(column(rows, key), places, xerr=bars, fmt="o", color="C1", lw=1)
        if key == "over_reference":
            axes.axvline(1, color="0.3", linewidth=0.8)
        axes.set_yticks(places, labels)
        axes.tick_params(labelleft=number % across == 0)
        axes.set(xlabel=name, xlim=(0, 1.05 * axes.get_xlim()[1]), ylim=(len(rows) - 0.5, -0.5))


def _draw_goodput_bars(axes: "Axes", comparison: Comparison) -> None:
    rows, ways = comparison.rows, comparison.point.ways
    height = 0.76 / len(ways)
    for number, way in enumerate(ways):
        key, (label, colour) = f"{way}_mbps", _WAYS[way]
        axes.barh(
            np.arange(len(rows)) + height * (number - (len(ways) - 1) / 2),
            column(rows, key),
            height,
            xerr=error_bars(rows, key),
            error_kw={"linewidth": 0.8},
            color=colour,
            label=label,
        )
    if comparison.bound_mbps:
        axes.axvline(comparison.bound_mbps, **_BOUND)


def _draw_grid(
    figure: "Figure", comparisons: Sequence[Comparison], measures: dict[str, str]
) -> None:
    swept = _swept_key([each.point.values for each in comparisons])
    sweeps = defaultdict(list)
    for each in comparisons:
        held = {key: value for key, value in each.point.values.items() if key != swept}
        sweeps[values_in_words(held)].append(each)
    across = len(measures) if len(sweeps) > 1 else _across(len(measures))
    panels = iter(_panels(figure, len(sweeps) * len(measures), across))
    by_measure = defaultdict(list)
    for title, sweep in sweeps.items():
        for key, name in measures.items():
            by_measure[key].append(axes := next(panels))
            _draw_sweep(axes, sweep, swept, key)
            axes.set_ylabel(name)
            axes.set_title(textwrap.fill(title, 48), fontsize=8)
    for alike in by_measure.values():
        top = 1.05 * max(axes.get_ylim()[1] for axes in alike)
        for axes in alike:
            axes.set_ylim(-0.03 * top, top)  # So that a marker at zero shows whole.


def _swept_key(points: list[Row]) -> str:
    """The first setting that varies along a number line, or else the first that varies."""
    varied = [key for key in points[0] if any(point[key] != points[0][key] for point in points)]
    numeric = [key for key in varied if _on_a_line(key, [point[key] for point in points])]
    return [*numeric, *varied, *points[0]][0]


def _on_a_line(key: str, values: list[Any]) -> list[float] | None:
    """The values as numbers. A position on the x axis is its x."""
    if key.endswith(".position"):
        values = [v[0] if isinstance(v, list) and not any(v[1:]) else v for v in values]
    return values if all(type(value) in (int, float) for value in values) else None


def _draw_sweep(axes: "Axes", sweep: list[Comparison], swept: str, key: str) -> None:
    values, schemes = [each.point.values[swept] for each in sweep], sweep[0].point.schemes
    if xs := _on_a_line(swept, values):
        order = np.argsort(xs).tolist()
        for number, scheme in enumerate(schemes):
            rows = [sweep[at].rows[number] | {"x": xs[at]} for at in order]
            draw_band(axes, rows, "x", key, label=scheme.label, **STYLES[scheme.name])
        if key == "goodput_mbps" and all(each.bound_mbps for each in sweep):
            axes.plot(sorted(xs), np.array([sweep[at].bound_mbps for at in order]), **_BOUND)
    else:
        # Nothing lies between such values, so no line joins them.
        places = np.arange(len(values))
        for number, scheme in enumerate(schemes):
            rows = [each.rows[number] for each in sweep]
            style: Row = {
                **STYLES[scheme.name],
                "ls": "none",
                "elinewidth": 1,
                "label": scheme.label,
            }
            offset = 0.6 * (number - (len(schemes) - 1) / 2) / len(schemes)
            axes.errorbar(places + offset, column(rows, key), error_bars(rows, key), **style)
        axes.set_xticks(places, [textwrap.fill(value_in_words(value), 14) for value in values])
        axes.set_xlim(-0.5, len(values) - 0.5)
    axes.set_xlabel(f"{swept} (m)" if swept.endswith(".position") else swept)
