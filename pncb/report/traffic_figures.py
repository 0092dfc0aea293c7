"""The figures of delay and fairness."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from pncb.report.analysis import DETAILED_SEGMENTS, LogAnalysis
from pncb.report.drawing import BESIDE, ROW_INCHES, name_rows, segment_name, short
from pncb.report.period import Period
from pncb.results.delays import DelayDistribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: As many as there are colours. More distributions of one kind get a row each.
_MAX_CURVES = 7
_CURVES_INCHES, _LABELS_INCHES = 1.6, 0.75
_SHARES = (0.0, 0.25, 0.5, 0.75, 0.95, 0.99, 1.0)
#: Delays that span more than this ratio get a logarithmic axis.
_WIDE_RATIO = 100


def delays(figure: "Figure", period: Period) -> None:
    """A panel for each traffic model, as their delays are not alike."""
    kinds: defaultdict[str, list[DelayDistribution]] = defaultdict(list)
    for found in period.distributions:
        traffic = f"{short(found.model).capitalize()} flows" if found.model else "All packets"
        kinds[f"{traffic}: delay, {found.measure} (ms)"].append(found)
    if not kinds:
        return
    heights = [
        _CURVES_INCHES if len(kind) <= _MAX_CURVES else ROW_INCHES * len(kind)
        for kind in kinds.values()
    ]
    figure.set_figheight(sum(heights) + _LABELS_INCHES * len(heights))
    panels = figure.subplots(len(kinds), height_ratios=heights, squeeze=False)[:, 0]
    for axes, (label, kind) in zip(panels, kinds.items(), strict=True):
        (_curves if len(kind) <= _MAX_CURVES else _boxes)(axes, kind)
        axes.set_xlabel(label)
        spread_us = [value for found in kind for value, _ in found.delays.steps()]
        if spread_us and max(spread_us) > _WIDE_RATIO * min(spread_us) > 0:
            axes.set_xscale("log")
        else:
            axes.set_xlim(left=0)


def _curves(axes: "Axes", kind: list[DelayDistribution]) -> None:
    for found, name in zip(kind, _names(kind), strict=True):
        delays_ms, shares = found.cumulative()
        percent = 100 * np.array([0, *shares] if shares else [])
        dashes = "--" if found.direction == "up" else "-"
        axes.step([*delays_ms[:1], *delays_ms], percent, dashes, where="post", label=name)
    axes.set(ylabel="Packets at or below (%)", ylim=(0, 102))
    axes.legend(handles=axes.lines, **BESIDE)


def _boxes(axes: "Axes", kind: list[DelayDistribution]) -> None:
    percentiles_us = [[found.delays.percentile(share) for share in _SHARES] for found in kind]
    least, lower, median, upper, p95, p99, most = np.array(percentiles_us, dtype=float).T / 1e3
    rows = np.arange(len(kind))
    axes.hlines(rows, least, most, color="C0", linewidth=1, label="all")
    axes.hlines(rows, lower, upper, color="C5", linewidth=7, label="25% to 75%")
    axes.plot(median, rows, "k|", markersize=8, label="median")
    axes.plot(p95, rows, "oC1", label="95%")
    axes.plot(p99, rows, "xk", label="99%")
    name_rows(axes, _names(kind))
    axes.tick_params(labeltop=len(kind) > 30)
    axes.legend(**BESIDE)


def _names(kind: list[DelayDistribution]) -> list[str]:
    names = [short(f.ue) + ("" if f.model == "ping" else f" {short(f.direction)}") for f in kind]
    return [
        name
        + (f", flow {found.flow}" if names.count(name) > 1 else "")
        + ("" if found.delays.total else " (no packets)")
        for found, name in zip(kind, names, strict=True)
    ]


def shares(figure: "Figure", period: Period) -> None:
    """Each UE's goodput beside its share of the air."""
    ues, fairness = period.summary["ues"], period.summary["fairness"]
    if not ues:
        return
    figure.set_figheight(1.2 * ROW_INCHES * len(ues) + 1.1)
    goodput, air = figure.subplots(1, 2, sharey=True)
    down, up, share = (
        np.array([ue[key] for ue in ues], dtype=float)
        for key in ("down_bps", "up_bps", "air_share")
    )
    rows = np.arange(len(ues))
    goodput.barh(rows, down / 1e6, 0.7, label="down")
    goodput.barh(rows, up / 1e6, 0.7, np.nan_to_num(down) / 1e6, label="up")
    goodput.set(xlabel="Goodput (Mbit/s)", xlim=(0, None))
    if fairness is not None:
        goodput.set_title(f"Jain's index of the saturated flows: {fairness:.3f}")
    air.barh(rows, 100 * share, 0.7, color="C2")
    air.set(xlabel="Share of the air (%)", xlim=(0, None))
    if np.isnan(share).all():
        air.set(title="not logged", xlim=(0, 100))
    name_rows(goodput, [short(ue["name"]) for ue in ues])
    figure.legend(loc="outside right upper")


def fairness(figure: "Figure", analysis: LogAnalysis) -> None:
    indices = {
        segment_name(analysis, number): period.summary["fairness"]
        for number, period in enumerate(analysis.periods[:DETAILED_SEGMENTS])
        if period.summary["fairness"] is not None
    }
    if not indices:
        return
    figure.set_figheight(1.3 * ROW_INCHES * len(indices) + 0.7)
    axes = figure.subplots()
    bars = axes.barh(range(len(indices)), list(indices.values()), 0.7, color="C5")
    axes.bar_label(bars, fmt="%.3f", padding=3)
    name_rows(axes, list(indices))
    axes.set(xlabel="Jain's index of the saturated UEs' goodputs", xlim=(0, 1.09))
