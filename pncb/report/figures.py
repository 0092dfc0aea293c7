"""The report's figures. Each is saved as PDF, and as SVG for the page."""

import textwrap
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from common.config.schema import BASESTATION
from pncb.report import traffic_figures
from pncb.report.analysis import DETAILED_SEGMENTS, LogAnalysis
from pncb.report.blocks import success_rates
from pncb.report.drawing import (
    BESIDE,
    MAX_CURVES,
    ROW_INCHES,
    Spans,
    bar_above,
    binned,
    draw_bars,
    draw_curve,
    draw_lanes,
    name_rows,
    segment_name,
    short,
    time_axis,
)
from pncb.report.names import in_order
from pncb.report.records import Neighbour
from pncb.results.figures import saved_figure
from pncb.results.rows import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: More links than this are drawn as a matrix.
_MAX_LINK_ROWS = 40
_CELL_INCHES, _MARGIN_INCHES = 0.115, 0.1
_ROUTE = "ue, strategy, relay"
_STAGE_COLOURS = ("C0", "C5", "C2", "C3", "k", "tab:purple", "tab:brown", "tab:olive", "navy")
_OTHER_COLOURS = {"single": "0.7", "partial": "C4", "failed": "C1"}
_ROLE_MARKERS = {
    "basestation": ("^k", "base station"),
    "relay": ("sC1", "relay"),
    "ue": ("oC0", "UE"),
}
#: About twice a flow's one-way delay, which the report also shows.
_MEAN_DELAY = "Mean delay to\nacknowledgement (ms)"


def draw_all(
    analysis: LogAnalysis, folder: Path, on_progress: Callable[[str], None]
) -> dict[str, bytes]:
    """The SVG of each figure for which the logs hold anything, by name."""
    import matplotlib

    for earlier in folder.glob("delays-segment-*.pdf"):
        earlier.unlink()
    figures, drawn = _figures_of(analysis), {}
    for number, (name, draw) in enumerate(figures.items(), 1):
        on_progress(f"Drawing figure {number} of {len(figures)}")
        (folder / f"{name}.pdf").unlink(missing_ok=True)
        with warnings.catch_warnings(), saved_figure() as figure:
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            matplotlib.rc("text", parse_math=False)
            draw(figure)
            if figure.axes:
                # The layout is most of the cost, and need not be found again for each format.
                figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
                figure.set_layout_engine(None)
                bounds = figure.get_tightbbox().padded(_MARGIN_INCHES)
                figure.savefig(folder / f"{name}.pdf", bbox_inches=bounds)
                figure.savefig(svg := BytesIO(), format="svg", bbox_inches=bounds)
                drawn[name] = svg.getvalue()
    return drawn


def _figures_of(analysis: LogAnalysis) -> dict[str, Callable[["Figure"], None]]:
    of_all = {
        "map": _map,
        "fairness": traffic_figures.fairness,
        "goodput": _goodput,
        "relays": _relays,
        "link-snr": _link_snrs,
        "block-snr": _block_snrs,
        "stages": _stages,
        "snr-pairs": _pairs,
        "faults": _faults,
    }
    figures: dict[str, Callable[[Figure], None]] = {
        name: partial(draw, analysis=analysis) for name, draw in of_all.items()
    }
    figures["shares"] = partial(traffic_figures.shares, period=analysis.overall)
    figures["delays"] = partial(traffic_figures.delays, period=analysis.overall)
    # A lone segment is the totals again, or those with the cell's start-up.
    if len(analysis.periods) > 1:
        for number, period in enumerate(analysis.periods[:DETAILED_SEGMENTS]):
            figures[f"delays-segment-{number}"] = partial(traffic_figures.delays, period=period)
    return figures


def _map(figure: "Figure", analysis: LogAnalysis) -> None:
    places = analysis.start.places if analysis.start else {}
    if len(places) < 2:
        return
    axes = figure.subplots()
    # The area grows with the nodes, which leaves room for each name.
    side_inches = 0.9 * len(places) ** 0.5
    figure.set_size_inches(max(figure.get_figwidth(), side_inches + 1), max(2.8, side_inches))
    for sender, receiver in sorted(_links_used(analysis)):
        if sender in places and receiver in places:
            ends = places[sender], places[receiver]
            axes.plot([end.x_m for end in ends], [end.y_m for end in ends], color="0.6", lw=1)
    for role, (style, label) in _ROLE_MARKERS.items():
        if points := [(p.x_m, p.y_m) for p in places.values() if p.role == role]:
            axes.plot(*zip(*points, strict=True), style, markersize=6, label=label)
    _draw_neighbours(axes, analysis.air.neighbours if analysis.air else [])
    names_at = defaultdict(list)
    for name, place in places.items():
        names_at[place.x_m, place.y_m].append(short(name))
    for point, names in names_at.items():
        text = textwrap.fill(", ".join(names), 40)
        axes.annotate(text, point, (0, 5), textcoords="offset points", ha="center", size=8)
    # Equal scales may take back a margin, but never the room of the data.
    room = max(axes.dataLim.size) * 0.15 / figure.get_figheight()
    axes.update_datalim(axes.dataLim.padded(room).get_points())
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.legend(**BESIDE)


def _draw_neighbours(axes: "Axes", neighbours: list[Neighbour]) -> None:
    for role, (style, label) in _ROLE_MARKERS.items():
        if points := [node.position for node in neighbours if node.role == role]:
            axes.plot(*zip(*points, strict=True), style, mfc="none", label=f"neighbour's {label}")
    for node in neighbours:
        if node.role == BASESTATION:
            text = f"cell {node.cell}"
            axes.annotate(
                text, node.position, (0, 5), textcoords="offset points", ha="center", size=8
            )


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
    goodput = binned(analysis, "goodput", "ue, direction", "goodput_bps / 1e6")
    delay = binned(analysis, "delay", "ue, direction", "delay_ms", weight="packets")
    if not goodput:
        return
    users = sorted({ue for ue, _ in goodput | delay}, key=in_order)
    if len(users) > MAX_CURVES:
        _goodput_lanes(figure, analysis, users, goodput, delay)
        return
    figure.set_figheight(4.2)
    panels = figure.subplots(2, sharex=True)
    labels = ("Goodput (Mbit/s)", _MEAN_DELAY)
    for axes, curves, label in zip(panels, (goodput, delay), labels, strict=True):
        for (ue, direction), spans in curves.items():
            up = direction == "up"
            colour = f"C{users.index(ue) if len(users) > 1 else int(up)}"
            draw_curve(axes, spans, f"{direction}, {short(ue)}", colour, "--" if up else "-")
        top = axes.get_ylim()[1]
        axes.set(ylabel=label, ylim=(-0.03 * top, 1.08 * top))
        axes.legend(handles=axes.lines, **BESIDE)
    time_axis(list(panels), analysis)


def _goodput_lanes(
    figure: "Figure", analysis: LogAnalysis, users: list[str], goodput: Spans, delay: Spans
) -> None:
    from matplotlib.colors import Normalize

    figure.set_figheight(ROW_INCHES * len(users) + 1.6)
    panels = list(figure.subplots(1, 4, sharex=True, sharey=True))
    for pair, curves, unit in (
        (panels[:2], goodput, "Goodput (Mbit/s)"),
        (panels[2:], delay, _MEAN_DELAY),
    ):
        lanes = {
            direction: {short(ue): spans for (ue, way), spans in curves.items() if way == direction}
            for direction in ("down", "up")
        }
        values = np.nan_to_num([mean for spans in curves.values() for _, _, mean in spans])
        # One brief peak would leave the rest all of one colour.
        most = np.quantile(values[values > 0], 0.98) if values.any() else 1.0
        draw_lanes(pair, lanes, list(map(short, users)), Normalize(0, most), unit)
    for axes in panels:
        time_axis([axes], analysis, max_lines=6)


def _relays(figure: "Figure", analysis: LogAnalysis) -> None:
    in_use = binned(analysis, "plan_spans", "ue", "rho_ma")
    if not in_use:
        return
    paper = binned(analysis, "plan_spans", "ue", "paper_rho_ma")
    users = [ue for (ue,) in in_use]
    if len(users) > MAX_CURVES:
        _relay_lanes(figure, analysis)
        return
    colours = {ue: f"C{index}" for index, ue in enumerate(users)}
    routes = [
        (_route_name(*route), spans, colours[route[0]])
        for route, spans in binned(analysis, "plan_spans", _ROUTE).items()
    ]
    heights = [ROW_INCHES * (len(routes) + 1), 1.9]
    figure.set_figheight(sum(heights) + 0.9)
    choices, fractions = figure.subplots(2, sharex=True, height_ratios=heights)
    draw_bars(choices, routes)
    for ue, colour in colours.items():
        draw_curve(fractions, in_use[ue,], f"in use, {short(ue)}", colour, "-")
        draw_curve(fractions, paper[ue,], f"paper, {short(ue)}", colour, ":")
    fractions.set_ylim(0, 1)
    fractions.set_ylabel(r"Phase fraction $\rho_\mathrm{MA}$", parse_math=True)
    fractions.legend(**BESIDE)
    time_axis([choices, fractions], analysis)


def _relay_lanes(figure: "Figure", analysis: LogAnalysis) -> None:
    from matplotlib.colors import Normalize

    lanes = {
        title: {
            _route_name(*route): spans
            for route, spans in binned(analysis, "plan_spans", _ROUTE, column).items()
        }
        for title, column in (("in use", "rho_ma"), ("paper", "paper_rho_ma"))
    }
    routes = list(lanes["in use"])
    figure.set_figheight(ROW_INCHES * len(routes) + 1.6)
    panels = list(figure.subplots(1, 2, sharex=True, sharey=True))
    draw_lanes(panels, lanes, routes, Normalize(0, 1), "Phase fraction (grey: none)")
    for axes in panels:
        time_axis([axes], analysis, max_lines=12)


def _route_name(ue: str, strategy: str, relay: str | None) -> str:
    return f"{short(ue)}: {short(strategy)}" + (f" via {short(relay)}" if relay else "")


def _link_snrs(figure: "Figure", analysis: LogAnalysis) -> None:
    links = list(analysis.tables.snr_quantiles(("sender", "receiver")))
    if not links:
        return
    if len(links) > _MAX_LINK_ROWS:
        _link_matrix(figure, links)
        return
    figure.set_figheight(ROW_INCHES * len(links) + 0.8)
    axes, rows = figure.subplots(), np.arange(len(links))
    low, lower, median, upper, high = np.array([link["quantiles"] for link in links]).T
    axes.hlines(rows, low, high, color="C0", linewidth=1, label="5% to 95%")
    axes.hlines(rows, lower, upper, color="C5", linewidth=7, label="25% to 75%")
    axes.plot(median, rows, "k|", markersize=8, label="median")
    name_rows(axes, [f"{short(row['sender'])} \u2192 {short(row['receiver'])}" for row in links])
    axes.set_xlabel("Link SNR (dB)")
    axes.legend(**BESIDE)


def _link_matrix(figure: "Figure", links: list[Row]) -> None:
    senders, receivers = (
        sorted({link[end] for link in links}, key=in_order) for end in ("sender", "receiver")
    )
    medians_db = np.full((len(senders), len(receivers)), np.nan)
    for link in links:
        place = senders.index(link["sender"]), receivers.index(link["receiver"])
        medians_db[place] = link["quantiles"][2]
    width_inches = max(figure.get_figwidth(), _CELL_INCHES * len(receivers) + 1.2)
    figure.set_size_inches(width_inches, _CELL_INCHES * len(senders) + 2.2)
    axes = figure.subplots()
    cells = axes.pcolormesh(range(len(receivers)), range(len(senders)), medians_db, rasterized=True)
    name_rows(axes, [short(name) for name in senders])
    axes.set_xticks(range(len(receivers)), map(short, receivers), rotation=90, parse_math=False)
    axes.tick_params(labelsize=7)
    axes.set(xlabel="Receiver", ylabel="Sender")
    figure.colorbar(cells, label="Median link SNR (dB)", **bar_above(len(senders)))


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
            axes.legend(**BESIDE)


def _stages(figure: "Figure", analysis: LogAnalysis) -> None:
    bars = {}
    for number, period in enumerate(analysis.periods[:DETAILED_SEGMENTS]):
        blocks = period.summary["decoded_by"]
        if total := sum(blocks.values()):
            shares_percent = [100 * blocks[outcome] / total for outcome in analysis.outcomes]
            bars[segment_name(analysis, number)] = shares_percent
    if not bars:
        return
    figure.set_figheight(1.3 * ROW_INCHES * len(bars) + 1.2)
    axes, left, stage_colours = figure.subplots(), np.zeros(len(bars)), cycle(_STAGE_COLOURS)
    for outcome, shares in zip(analysis.outcomes, np.array(list(bars.values())).T, strict=True):
        colour = _OTHER_COLOURS.get(outcome) or next(stage_colours)
        axes.barh(range(len(bars)), shares, 0.7, left, color=colour)
        left = left + shares
    name_rows(axes, list(bars))
    axes.set(xlabel="Blocks at the relays (%)", xlim=(0, 100))
    labels = [short(outcome) for outcome in analysis.outcomes]
    handles = axes.patches[:: len(bars)]
    figure.legend(handles, labels, loc="outside upper right", ncols=5)


def _pairs(figure: "Figure", analysis: LogAnalysis) -> None:
    from matplotlib.collections import PolyCollection

    by_rate: dict[str, list[Row]] = defaultdict(list)
    keys = ("mcs", "basestation_snr_db", "ue_snr_db")
    for pair, counts in analysis.tables.pairs(keys, "basestation_snr_db + ue_snr_db NOT NULL"):
        if (rates := success_rates(counts))["blocks"]:
            by_rate[pair["mcs"]].append(pair | rates)
    maps = sorted(by_rate.values(), key=lambda rows: -sum(r["blocks"] for r in rows))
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
            axes.set(title=f"{short(rows[0]['mcs'])}: {title}", facecolor="0.85")
            axes.set_xlabel("Base station's SNR (dB)")
        line[0].set_ylabel("UE's SNR (dB)")
    figure.colorbar(cells, ax=panels, label="Blocks recovered (%)", aspect=15 * len(maps))


def _faults(figure: "Figure", analysis: LogAnalysis) -> None:
    kinds = binned(analysis, "(SELECT *, 0 AS seconds FROM faults)", "node, event")
    bars = [(": ".join(map(short, kind)), spans, "C1") for kind, spans in kinds.items()]
    if bars:
        figure.set_figheight(ROW_INCHES * len(bars) + 1.0)
        draw_bars(figure.gca(), bars)
        time_axis(figure.axes, analysis)
