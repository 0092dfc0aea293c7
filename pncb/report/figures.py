"""The report's figures. Each is saved as PDF, and as SVG for the page."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from common.config.schema import BASESTATION
from common.link_model import Floats
from pncb.report.analysis import DETAILED_SEGMENTS, LogAnalysis
from pncb.report.blocks import success_rates
from pncb.results.figures import saved_figure
from pncb.results.rows import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: No more than can be told apart: users by colour, rows of a chart, and rates with a map each.
MAX_USERS, MAX_ROWS, MAX_RATES = 7, 40, 3
_TIME_BINS, _MAX_MARKER_LINES = 400, 25
_ROW_INCHES, _MARGIN_INCHES = 0.2, 0.1
_STAGE_COLOURS = ("C0", "C5", "C2", "C3", "k", "tab:purple", "tab:brown", "tab:olive", "navy")
_OTHER_COLOURS = {"single": "0.7", "partial": "C4", "failed": "C1"}
_ROLE_MARKERS = {
    "basestation": ("^k", "base station"),
    "relay": ("sC1", "relay"),
    "ue": ("oC0", "UE"),
}
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}

#: By the values of some columns, a row for each time bin: its start, its end, and a mean.
Spans = dict[tuple[str, ...], Floats]


def draw_all(
    analysis: LogAnalysis, folder: Path, on_progress: Callable[[str], None]
) -> dict[str, bytes]:
    """The SVG of each figure for which the logs hold anything, by name."""
    import matplotlib

    figures: dict[str, Callable[[Figure, LogAnalysis], None]] = {
        "map": _map,
        "goodput": _goodput,
        "relays": _relays,
        "link-snr": _link_snrs,
        "block-snr": _block_snrs,
        "stages": _stages,
        "snr-pairs": _pairs,
        "faults": _faults,
    }
    drawn = {}
    for number, (name, draw) in enumerate(figures.items(), 1):
        on_progress(f"Drawing figure {number} of {len(figures)}")
        (folder / f"{name}.pdf").unlink(missing_ok=True)
        with warnings.catch_warnings(), saved_figure() as figure:
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            matplotlib.rc("text", parse_math=False)
            draw(figure, analysis)
            if figure.axes:
                # The layout is most of the cost, and need not be found again for each format.
                figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
                figure.set_layout_engine(None)
                bounds = figure.get_tightbbox().padded(_MARGIN_INCHES)
                figure.savefig(folder / f"{name}.pdf", bbox_inches=bounds)
                figure.savefig(svg := BytesIO(), format="svg", bbox_inches=bounds)
                drawn[name] = svg.getvalue()
    return drawn


def _map(figure: "Figure", analysis: LogAnalysis) -> None:
    places = analysis.start.places if analysis.start else {}
    if len(places) < 2:
        return
    axes = figure.subplots()
    figure.set_figheight(2.8)
    for sender, receiver in sorted(_links_used(analysis)):
        if sender in places and receiver in places:
            ends = places[sender], places[receiver]
            axes.plot([end.x_m for end in ends], [end.y_m for end in ends], color="0.6", lw=1)
    for role, (style, label) in _ROLE_MARKERS.items():
        if points := [(p.x_m, p.y_m) for p in places.values() if p.role == role]:
            axes.plot(*zip(*points, strict=True), style, markersize=6, label=label)
    for name, place in list(places.items())[:MAX_ROWS]:
        point = place.x_m, place.y_m
        axes.annotate(_text(name), point, (0, 6), textcoords="offset points", ha="center")
    axes.margins(0.15)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.legend(**_BESIDE)


def _links_used(analysis: LogAnalysis) -> set[tuple[str, str]]:
    links = set()
    for ue, relay, strategy in analysis.tables.database.execute(
        "SELECT DISTINCT ue, relay, strategy FROM plans"
    ):
        if relay:
            links |= {(BASESTATION, relay), (relay, ue)}
        if strategy.startswith("direct"):
            links.add((BASESTATION, ue))
    return links


def _goodput(figure: "Figure", analysis: LogAnalysis) -> None:
    goodput = _spans(analysis, "goodput", "ue, direction", "goodput_bps / 1e6")
    delay = _spans(analysis, "delay", "ue, direction", "delay_ms", weight="packets")
    if not goodput:
        return
    figure.set_figheight(4.2)
    panels = figure.subplots(2, sharex=True)
    users = sorted({ue for ue, _ in goodput | delay})[:MAX_USERS]
    labels = ("Goodput (Mbit/s)", "Mean delay (ms)")
    for axes, curves, label in zip(panels, (goodput, delay), labels, strict=True):
        for (ue, direction), spans in curves.items():
            if ue in users:
                up = direction == "up"
                colour = f"C{users.index(ue) if len(users) > 1 else int(up)}"
                _curve(axes, spans, f"{direction}, {_text(ue)}", colour, "--" if up else "-")
        top = axes.get_ylim()[1]
        axes.set(ylabel=label, ylim=(-0.03 * top, 1.08 * top))
        axes.legend(handles=axes.lines, **_BESIDE)
    _time_axis(list(panels), analysis)


def _relays(figure: "Figure", analysis: LogAnalysis) -> None:
    in_use = _spans(analysis, "plan_spans", "ue", "rho_ma")
    if not in_use:
        return
    paper = _spans(analysis, "plan_spans", "ue", "paper_rho_ma")
    colours = {ue: f"C{index}" for index, (ue,) in enumerate(list(in_use)[:MAX_USERS])}
    routes = [
        (
            f"{_text(ue)}: {_text(strategy)}" + (f" via {_text(relay)}" if relay else ""),
            spans,
            colours[ue],
        )
        for (ue, strategy, relay), spans in _spans(
            analysis, "plan_spans", "ue, strategy, relay"
        ).items()
        if ue in colours
    ][:MAX_ROWS]
    heights = [_ROW_INCHES * (len(routes) + 1), 1.9]
    figure.set_figheight(sum(heights) + 0.9)
    choices, fractions = figure.subplots(2, sharex=True, height_ratios=heights)
    _bars(choices, routes)
    for ue, colour in colours.items():
        _curve(fractions, in_use[ue,], f"in use, {_text(ue)}", colour, "-")
        _curve(fractions, paper[ue,], f"paper, {_text(ue)}", colour, ":")
    fractions.set_ylim(0, 1)
    fractions.set_ylabel(r"Phase fraction $\rho_\mathrm{MA}$", parse_math=True)
    fractions.legend(**_BESIDE)
    _time_axis([choices, fractions], analysis)


def _link_snrs(figure: "Figure", analysis: LogAnalysis) -> None:
    links = list(analysis.tables.snr_quantiles(("sender", "receiver")))[:MAX_ROWS]
    if not links:
        return
    figure.set_figheight(_ROW_INCHES * len(links) + 0.8)
    axes, rows = figure.subplots(), np.arange(len(links))
    low, lower, median, upper, high = np.array([link["quantiles"] for link in links]).T
    axes.hlines(rows, low, high, color="C0", linewidth=1, label="5% to 95%")
    axes.hlines(rows, lower, upper, color="C5", linewidth=7, label="25% to 75%")
    axes.plot(median, rows, "k|", markersize=8, label="median")
    _name_rows(axes, [f"{_text(row['sender'])} \u2192 {_text(row['receiver'])}" for row in links])
    axes.set_xlabel("Link SNR (dB)")
    axes.legend(**_BESIDE)


def _block_snrs(figure: "Figure", analysis: LogAnalysis) -> None:
    figure.set_figheight(2.5)
    senders = (("basestation_snr_db", "the base station", "-"), ("ue_snr_db", "a UE", "--"))
    for column, sender, dashes in senders:
        pairs = analysis.tables.pairs([column], f"{column} NOT NULL")
        blocks = {pair[column]: success_rates(counts)["blocks"] for pair, counts in pairs}
        if total := sum(blocks.values()):
            axes, shares = figure.gca(), 100 * np.cumsum([0, *blocks.values()]) / total
            axes.step([min(blocks), *blocks], shares, dashes, where="post", label=f"from {sender}")
            axes.set(xlabel="SNR at the relay (dB)", ylabel="Blocks at or below (%)", ylim=(0, 102))
            axes.legend(**_BESIDE)


def _stages(figure: "Figure", analysis: LogAnalysis) -> None:
    bars = {}
    for number, segment in enumerate(analysis.segments[:DETAILED_SEGMENTS]):
        blocks = analysis.summary(segment.totals)["decoded_by"]
        if total := sum(blocks.values()):
            name = f"{number}: {'start' if segment.marker is None else _text(segment.marker)}"
            bars[name] = [100 * blocks[outcome] / total for outcome in analysis.outcomes]
    if not bars:
        return
    figure.set_figheight(1.3 * _ROW_INCHES * len(bars) + 1.2)
    axes, left, stage_colours = figure.subplots(), np.zeros(len(bars)), cycle(_STAGE_COLOURS)
    for outcome, shares in zip(analysis.outcomes, np.array(list(bars.values())).T, strict=True):
        colour = _OTHER_COLOURS.get(outcome) or next(stage_colours)
        axes.barh(range(len(bars)), shares, 0.7, left, color=colour)
        left = left + shares
    _name_rows(axes, list(bars))
    axes.set(xlabel="Blocks at the relays (%)", xlim=(0, 100))
    labels = [_text(outcome) for outcome in analysis.outcomes]
    handles = axes.patches[:: len(bars)]
    figure.legend(handles, labels, loc="outside upper right", ncols=5)


def _pairs(figure: "Figure", analysis: LogAnalysis) -> None:
    from matplotlib.collections import PolyCollection

    by_rate: dict[str, list[Row]] = defaultdict(list)
    keys = ("mcs", "basestation_snr_db", "ue_snr_db")
    for pair, counts in analysis.tables.pairs(keys, "basestation_snr_db + ue_snr_db NOT NULL"):
        if (rates := success_rates(counts))["blocks"]:
            by_rate[pair["mcs"]].append(pair | rates)
    maps = sorted(by_rate.values(), key=lambda rows: -sum(r["blocks"] for r in rows))[:MAX_RATES]
    if not maps:
        return
    figure.set_figheight(2.1 * len(maps) + 0.3)
    panels = figure.subplots(len(maps), 3, sharex="row", sharey="row", squeeze=False)
    titles = {
        "xor_cd_success": "XOR-CD",
        "paper_success": "paper's stages",
        "success": "all stages",
    }
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 4
    for line, rows in zip(panels, maps, strict=True):
        squares = [square + np.array([row["basestation_snr_db"], row["ue_snr_db"]]) for row in rows]
        for axes, (key, title) in zip(line, titles.items(), strict=True):
            cells = PolyCollection(squares, edgecolors="face", linewidths=0.2)
            cells.set(array=[100 * row[key] for row in rows], clim=(0, 100), cmap="viridis")
            axes.add_collection(cells)
            axes.margins(0.1)
            axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
            axes.set(title=f"{_text(rows[0]['mcs'])}: {title}", facecolor="0.85")
            axes.set_xlabel("Base station's SNR (dB)")
        line[0].set_ylabel("UE's SNR (dB)")
    figure.colorbar(cells, ax=panels, label="Blocks recovered (%)", aspect=15 * len(maps))


def _faults(figure: "Figure", analysis: LogAnalysis) -> None:
    kinds = _spans(analysis, "(SELECT *, 0 AS seconds FROM faults)", "node, event")
    bars = [(": ".join(map(_text, kind)), spans, "C1") for kind, spans in kinds.items()][:MAX_ROWS]
    if bars:
        figure.set_figheight(_ROW_INCHES * len(bars) + 1.0)
        _bars(figure.gca(), bars)
        _time_axis(figure.axes, analysis)


def _spans(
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
    return {key: np.array(rows, dtype=float) for key, rows in spans.items()}


def _curve(axes: "Axes", spans: Floats, label: str, colour: str, dashes: str) -> None:
    """Steps, with a break wherever nothing was logged for longer than a bin."""
    starts, ends, _ = spans.T
    gaps = np.flatnonzero(starts[1:] - ends[:-1] > ends[-1] / _TIME_BINS) + 1
    spans = np.insert(spans, gaps, np.nan, axis=0)
    axes.plot(spans[:, :2].ravel(), spans[:, 2].repeat(2), dashes, color=colour, label=label)


def _bars(axes: "Axes", bars: list[tuple[str, Floats, str]]) -> None:
    """A row for each name, with its spans in its colour. An edge shows even the shortest."""
    for row, (_, spans, colour) in enumerate(bars):
        lengths = [(start, end - start) for start, end, _ in spans]
        axes.broken_barh(lengths, (row - 0.35, 0.7), color=colour, lw=1.5, zorder=3, clip_on=False)
    _name_rows(axes, [name for name, _, _ in bars])


def _name_rows(axes: "Axes", names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set_ylim(len(names) - 0.4, -0.6)


def _time_axis(panels: list["Axes"], analysis: LogAnalysis) -> None:
    """Seconds of air time below, and above, the number of each segment at its start."""
    count = len(analysis.segments)
    numbers = range(1, count, 1 + (count - 1) // _MAX_MARKER_LINES)
    starts = [analysis.segments[number].start_seconds for number in numbers]
    for axes in panels:
        for start in starts:
            axes.axvline(start, color="0.5", linewidth=0.6)
    panels[-1].set(xlabel="Air time (s)", xlim=(0, max(analysis.timeline.end_seconds, 1e-3)))
    if starts:
        top = panels[0].secondary_xaxis("top")
        top.set_xticks(starts, map(str, numbers))
        top.set_xlabel("Start of segment")


def _text(name: str) -> str:
    """Short enough to leave room for the plot, and fit for SVG."""
    shown = "".join(character if character.isprintable() else " " for character in name)
    return shown if len(shown) <= 24 else shown[:23] + "\u2026"
