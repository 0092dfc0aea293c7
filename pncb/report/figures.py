"""The report's figures. Each is saved as PDF, and as SVG for the page."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from common.link_model import Floats
from pncb.report.blocks import success_rates
from pncb.report.distributions import cumulative, quantiles
from pncb.report.gather import DETAILED_SEGMENTS, Findings, Histogram
from pncb.results.figures import saved_figure
from pncb.results.summary import OUTCOME_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: No more than can be told apart: users by colour, rows of a chart, and rates with a map each.
MAX_USERS, MAX_ROWS, MAX_RATES = 7, 40, 3
_MAX_MARKER_LINES = 25
_WIDTH_INCHES, _ROW_INCHES = 7.2, 0.2
_OUTCOME_COLOURS = ("C0", "C5", "C2", "C3", "0.7", "C4", "C1")
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}


def draw_all(findings: Findings, folder: Path) -> dict[str, bytes]:
    """The SVG of each figure for which the logs hold anything, by name."""
    import matplotlib

    series = findings.series
    figures: dict[str, tuple[Callable[[Figure, Findings], None], object]] = {
        "goodput": (_goodput, series.names("goodput")),
        "relays": (_relays, series.names("relay")),
        "link-snr": (_link_snrs, findings.link_snrs),
        "block-snr": (_block_snrs, any(_block_histograms(findings))),
        "stages": (_stages, _outcomes(findings)),
        "snr-pairs": (_pairs, _collisions(findings)),
        "faults": (_faults, series.names("fault")),
    }
    drawn = {}
    for name, (draw, content) in figures.items():
        svg, pdf = folder / f"{name}.svg", folder / f"{name}.pdf"
        pdf.unlink(missing_ok=True)
        if content:
            with warnings.catch_warnings(), saved_figure(svg, pdf) as figure:
                warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
                matplotlib.rc("text", parse_math=False)
                draw(figure, findings)
                # The layout is most of the cost, and need not be found again for each format.
                figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
                figure.set_layout_engine("none")
            drawn[name] = svg.read_bytes()
        svg.unlink(missing_ok=True)
    return drawn


def _goodput(figure: "Figure", findings: Findings) -> None:
    figure.set_size_inches(_WIDTH_INCHES, 4.2)
    series, panels = findings.series, figure.subplots(2, sharex=True)
    users = sorted({ue for ue, _ in series.names("goodput")})[:MAX_USERS]
    for axes, kind, scale in zip(panels, ("goodput", "delay"), (1e-6, 1.0), strict=True):
        for index, ue in enumerate(users):
            for direction, dashes in (("down", "-"), ("up", "--")):
                colour = f"C{index if len(users) > 1 else int(direction == 'up')}"
                style = {"color": colour, "linestyle": dashes, "label": f"{direction}, {_text(ue)}"}
                if (ue, direction) in series.names(kind):
                    _curve(axes, findings, series.values(kind, ue, direction) * scale, **style)
        top = axes.get_ylim()[1]
        axes.set_ylim(-0.03 * top, 1.08 * top)
        if axes.lines:
            axes.legend(**_BESIDE)
    panels[0].set_ylabel("Goodput (Mbit/s)")
    panels[1].set_ylabel("Mean delay (ms)")
    _time_axis(list(panels), findings)


def _relays(figure: "Figure", findings: Findings) -> None:
    series = findings.series
    users = [ue for (ue,) in series.names("rho_ma")][:MAX_USERS]
    routes = [route for route in series.names("relay") if route[0] in users][:MAX_ROWS]
    heights = [_ROW_INCHES * (len(routes) + 1), 1.9]
    figure.set_size_inches(_WIDTH_INCHES, sum(heights) + 0.9)
    choices, fractions = figure.subplots(2, sharex=True, height_ratios=heights)
    for row, route in enumerate(routes):
        _bars(choices, findings, row, ("relay", *route), f"C{users.index(route[0])}")
    _name_rows(choices, [f"{_text(ue)} via {_text(relay)}" for ue, relay in routes])
    for index, ue in enumerate(users):
        for kind, name, dashes in (("rho_ma", "in use", "-"), ("paper_rho_ma", "paper", ":")):
            style = {"color": f"C{index}", "linestyle": dashes, "label": f"{name}, {_text(ue)}"}
            _curve(fractions, findings, series.values(kind, ue), **style)
    fractions.set_ylim(0, 1)
    fractions.set_ylabel(r"Phase fraction $\rho_\mathrm{MA}$", parse_math=True)
    fractions.legend(**_BESIDE)
    _time_axis([choices, fractions], findings)


def _link_snrs(figure: "Figure", findings: Findings) -> None:
    links = sorted(findings.link_snrs.items())[:MAX_ROWS]
    figure.set_size_inches(_WIDTH_INCHES, _ROW_INCHES * len(links) + 0.8)
    axes, rows = figure.subplots(), np.arange(len(links))
    low, lower, median, upper, high = np.array([quantiles(found) for _, found in links]).T
    axes.hlines(rows, low, high, color="C0", linewidth=1, label="5% to 95%")
    axes.hlines(rows, lower, upper, color="C5", linewidth=7, label="25% to 75%")
    axes.plot(median, rows, "k|", markersize=8, label="median")
    _name_rows(axes, [f"{_text(a)} \u2192 {_text(b)}" for (a, b), _ in links])
    axes.set_xlabel("Link SNR (dB)")
    axes.legend(**_BESIDE)


def _block_histograms(findings: Findings) -> tuple[Histogram, Histogram]:
    histograms: tuple[Histogram, Histogram] = defaultdict(float), defaultdict(float)
    for pairs in findings.pairs.values():
        for pair, counts in pairs.items():
            blocks = sum(counts[outcome] for outcome in OUTCOME_NAMES)
            for histogram, snr_db in zip(histograms, pair, strict=True):
                if snr_db is not None and blocks:
                    histogram[snr_db] += blocks
    return histograms


def _block_snrs(figure: "Figure", findings: Findings) -> None:
    figure.set_size_inches(_WIDTH_INCHES, 2.5)
    axes = figure.subplots()
    senders = (("from the base station", "-"), ("from a UE", "--"))
    for histogram, (name, dashes) in zip(_block_histograms(findings), senders, strict=True):
        if histogram:
            snrs_db, shares = cumulative(histogram)
            x, y = [snrs_db[0], *snrs_db], [0, *(100 * shares)]
            axes.step(x, y, dashes, where="post", label=name)
    axes.set(xlabel="SNR at the relay (dB)", ylabel="Blocks at or below (%)", ylim=(0, 102))
    axes.legend(**_BESIDE)


def _outcomes(findings: Findings) -> dict[int, list[int]]:
    """Blocks by outcome, for each segment that has any."""
    outcomes = {}
    for number, part in enumerate(findings.parts[:DETAILED_SEGMENTS]):
        nodes = part.totals.values()
        counts = [sum(n.counts["decoded_by", name] for n in nodes) for name in OUTCOME_NAMES]
        if any(counts):
            outcomes[number] = counts
    return outcomes


def _stages(figure: "Figure", findings: Findings) -> None:
    outcomes = _outcomes(findings)
    figure.set_size_inches(_WIDTH_INCHES, 1.3 * _ROW_INCHES * len(outcomes) + 1.0)
    axes, counts = figure.subplots(), np.array(list(outcomes.values()), dtype=float)
    shares = 100 * counts / counts.sum(axis=1, keepdims=True)
    lefts = np.cumsum(shares, axis=1) - shares
    for index, (name, colour) in enumerate(
        zip(OUTCOME_NAMES.values(), _OUTCOME_COLOURS, strict=True)
    ):
        rows = range(len(outcomes))
        axes.barh(rows, shares[:, index], 0.7, lefts[:, index], color=colour, label=name)
    markers = [findings.timeline.segments[number].marker for number in outcomes]
    names = [_text(marker) if marker is not None else "start" for marker in markers]
    _name_rows(axes, [f"{number}: {name}" for number, name in zip(outcomes, names, strict=True)])
    axes.set(xlabel="Blocks at the relays (%)", xlim=(0, 100))
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(OUTCOME_NAMES),
        columnspacing=1,
        handlelength=1,
    )


def _collisions(findings: Findings) -> dict[str, list[tuple[float, float, Counter[str]]]]:
    """The pairs of the commonest rates."""
    maps: dict[str, dict[tuple[float, float], Counter[str]]] = defaultdict(
        lambda: defaultdict(Counter)
    )
    blocks: Counter[str] = Counter()
    for mcs, pairs in findings.pairs.items():
        for (a, b), counts in pairs.items():
            if a is not None and b is not None and (n := sum(counts[o] for o in OUTCOME_NAMES)):
                maps[mcs][a, b].update(counts)
                blocks[mcs] += n
    return {
        mcs: [(*p, c) for p, c in maps[mcs].items()] for mcs, _ in blocks.most_common(MAX_RATES)
    }


def _pairs(figure: "Figure", findings: Findings) -> None:
    from matplotlib.collections import PolyCollection

    maps = _collisions(findings)
    figure.set_size_inches(_WIDTH_INCHES, 2.1 * len(maps) + 0.3)
    panels = figure.subplots(len(maps), 3, sharex="row", sharey="row", squeeze=False)
    titles = {
        "xor_cd_success": "XOR-CD alone",
        "paper_success": "+ RMUD, SIC",
        "success": "+ joint",
    }
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 4
    for row, (mcs, pairs) in zip(panels, maps.items(), strict=True):
        rates = [success_rates(counts) for _, _, counts in pairs]
        for axes, (key, title) in zip(row, titles.items(), strict=True):
            cells = PolyCollection(
                [square + pair[:2] for pair in pairs], edgecolors="face", linewidths=0.2
            )
            cells.set(array=[100 * rate[key] for rate in rates], clim=(0, 100), cmap="viridis")
            axes.add_collection(cells)
            axes.margins(0.1)
            axes.set_facecolor("0.85")
            axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
            axes.set(title=f"{_text(mcs)}: {title}", xlabel="Base station's SNR (dB)")
        row[0].set_ylabel("UE's SNR (dB)")
    figure.colorbar(cells, ax=panels, label="Blocks recovered (%)", aspect=15 * len(maps))


def _faults(figure: "Figure", findings: Findings) -> None:
    kinds = findings.series.names("fault")[:MAX_ROWS]
    figure.set_size_inches(_WIDTH_INCHES, _ROW_INCHES * len(kinds) + 1.0)
    axes = figure.subplots()
    for row, kind in enumerate(kinds):
        _bars(axes, findings, row, ("fault", *kind), "C1")
    _name_rows(axes, [f"{_text(node)}: {_text(event)}" for node, event in kinds])
    _time_axis([axes], findings)


def _curve(axes: "Axes", findings: Findings, values: Floats, **style: Any) -> None:
    axes.plot(np.repeat(findings.series.edges, 2)[1:-1], np.repeat(values, 2), **style)


def _bars(axes: "Axes", findings: Findings, row: int, key: tuple[str, ...], colour: str) -> None:
    """Mark the bins in which a series has any value."""
    present = np.isfinite(findings.series.values(*key)).astype(int)
    bounds = findings.series.edges[np.flatnonzero(np.diff(present, prepend=0, append=0))]
    spans = [(start, stop - start) for start, stop in bounds.reshape(-1, 2)]
    axes.broken_barh(spans, (row - 0.35, 0.7), color=colour, linewidth=0.8, zorder=3, clip_on=False)


def _name_rows(axes: "Axes", names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set_ylim(len(names) - 0.4, -0.6)


def _time_axis(panels: list["Axes"], findings: Findings) -> None:
    """Seconds of air time below, and above, the number of each segment at its start."""
    timeline = findings.timeline
    marked = timeline.segments[1:]
    marked = marked[:: 1 + len(marked) // _MAX_MARKER_LINES]
    for axes in panels:
        for segment in marked:
            axes.axvline(segment.start_seconds, color="0.5", linewidth=0.6)
    panels[-1].set(xlabel="Air time (s)", xlim=(0, findings.series.edges[-1]))
    if marked:
        top = panels[0].secondary_xaxis("top")
        top.set_xticks([s.start_seconds for s in marked], [str(s.number) for s in marked])
        top.set_xlabel("Start of segment")


def _text(name: str) -> str:
    """Short enough to leave room for the plot, and fit for SVG."""
    shown = "".join(character if character.isprintable() else " " for character in name)
    return shown if len(shown) <= 24 else shown[:23] + "\u2026"
