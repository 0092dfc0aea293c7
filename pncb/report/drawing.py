"""What the report's figures share: rows that grow in number, and the axis of air time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from common.link_model import Floats
from pncb.report.analysis import LogAnalysis
from pncb.report.names import in_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize

#: With more UEs than this, each gets a row of its own rather than a curve.
MAX_CURVES = 4
ROW_INCHES = 0.17
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}
_TIME_BINS = 400

#: By the values of some columns, a row for each time bin: its start, its end, and a mean.
Spans = dict[tuple[str, ...], Floats]


def binned(
    analysis: LogAnalysis, table: str, keys: str, value: str = "1", weight: str = "seconds"
) -> Spans:
    """However long the run, each key has at most as many rows as there are time bins."""
    bin_seconds = max(analysis.timeline.end_seconds, 1e-3) / _TIME_BINS
    query = (
        f"SELECT {keys}, min(air_seconds - seconds), max(air_seconds), "
        f"total({value} * {weight}) / total({weight} * ({value} NOT NULL)) FROM {table} "
        f"WHERE air_seconds NOT NULL GROUP BY {keys}, round(air_seconds / ?) ORDER BY {keys}, "
        "max(air_seconds)"
    )
    spans = defaultdict(list)
    for row in analysis.tables.database.execute(query, (bin_seconds,)):
        spans[row[:-3]].append(row[-3:])
    return {key: np.array(spans[key], dtype=float) for key in sorted(spans, key=in_order)}


def draw_curve(axes: "Axes", spans: Floats, label: str, colour: str, dashes: str) -> None:
    """Steps, with a break wherever nothing was logged for longer than a bin."""
    starts, ends, _ = spans.T
    gaps = np.flatnonzero(starts[1:] - ends[:-1] > ends[-1] / _TIME_BINS) + 1
    spans = np.insert(spans, gaps, np.nan, axis=0)
    axes.plot(spans[:, :2].ravel(), spans[:, 2].repeat(2), dashes, color=colour, label=label)


def draw_bars(axes: "Axes", bars: list[tuple[str, Floats, str]]) -> None:
    """A row for each name, with its spans in its colour. An edge shows even the shortest."""
    for row, (_, spans, colour) in enumerate(bars):
        lengths = [(start, end - start) for start, end, _ in spans]
        axes.broken_barh(lengths, (row - 0.35, 0.7), color=colour, lw=1.5, zorder=3, clip_on=False)
    name_rows(axes, [name for name, _, _ in bars])


def draw_lanes(
    panels: Sequence["Axes"],
    titles: Mapping[str, Mapping[str, Floats]],
    names: list[str],
    scale: "Normalize",
    unit: str,
) -> None:
    """A panel for each title, and in it a row for each name, whose spans' colours are values."""
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection

    for axes, (title, lanes) in zip(panels, titles.items(), strict=True):
        boxes, values = [], []
        for row, name in enumerate(names):
            for start, end, value in lanes.get(name, ()):
                top, bottom = row - 0.45, row + 0.45
                boxes.append([(start, top), (end, top), (end, bottom), (start, bottom)])
                values.append(value)
        # As pixels, because a long run of many UEs has too many boxes for a page.
        cells = PolyCollection(boxes, array=values, norm=scale, antialiased=False, rasterized=True)
        cells.set_cmap(colormaps["viridis"].with_extremes(bad="0.75"))
        axes.add_collection(cells)
        axes.set_title(title)
        axes.grid(visible=False)
    name_rows(panels[0], names)
    means = (mean for lanes in titles.values() for spans in lanes.values() for mean in spans[:, 2])
    extend = "max" if any(mean > scale.vmax for mean in means) else "neither"
    panels[0].figure.colorbar(cells, ax=panels, label=unit, extend=extend, **bar_above(len(names)))


def bar_above(rows: int) -> dict[str, Any]:
    """For a colour bar above so many rows, which would otherwise grow with them."""
    share = 1 / (rows + 4)
    return {"location": "top", "fraction": share, "pad": 0.3 * share, "aspect": 25, "shrink": 0.9}


def name_rows(axes: "Axes", names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set_ylim(len(names) - 0.4, -0.6)


def time_axis(panels: Sequence["Axes"], analysis: LogAnalysis, max_lines: int = 25) -> None:
    """Seconds of air time below, and above, the number of each segment at its start."""
    count = len(analysis.segments)
    numbers = range(1, count, 1 + (count - 1) // max_lines)
    starts = [analysis.segments[number].start_seconds for number in numbers]
    for axes in panels:
        for start in starts:
            axes.axvline(start, color="0.5", linewidth=0.6)
    panels[-1].set(xlabel="Air time (s)", xlim=(0, max(analysis.timeline.end_seconds, 1e-3)))
    if starts:
        top = panels[0].secondary_xaxis("top")
        top.set_xticks(starts, map(str, numbers))
        top.set_xlabel("Start of segment")


def segment_name(analysis: LogAnalysis, number: int) -> str:
    marker = analysis.segments[number].marker
    return f"{number}: {'start' if marker is None else short(marker)}"


def short(name: str) -> str:
    """Short enough to leave room for the plot, and fit for SVG."""
    shown = "".join(character if character.isprintable() else " " for character in name)
    return shown if len(shown) <= 24 else f"{shown[:15]}\u2026{shown[-8:]}"
