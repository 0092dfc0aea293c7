"""Goodput, and PNC-B's lead over four-slot, against Doppler and against delay spread, with ideal
radios and with a B210's flaws. Both directions are saturated."""

import math
import textwrap
from typing import TYPE_CHECKING

from common.config.schema import Config
from pncb.compare.comparison import Comparison
from pncb.compare.conditions import link_in_words, nodes_in_words
from pncb.compare.point import Point
from pncb.compare.schemes import OURS, schemes_for
from pncb.compare.summary import goodput_by_scheme
from pncb.results import intervals
from pncb.results.rows import Row, grouped
from pncb.study.cell_runs import STILL, cell_at, point_of, rayleigh, run_rows
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TRIALS = 4
_STRATEGIES = (OURS, "four-slot")
_RADIOS = {"ideal": ("ideal radios", "-", None), "b210": ("b210", "--", "white")}
#: Each is swept while the other keeps its value here.
_CROSSING = {"doppler_hz": 20.0, "delay_spread_ns": 400.0}
_SWEEPS = {
    "doppler_hz": (20.0, 100.0, 200.0, 400.0),
    "delay_spread_ns": (0.0, 400.0, 1500.0),
}
_AXES = {"doppler_hz": ("Doppler", "Hz"), "delay_spread_ns": ("RMS delay spread", "ns")}
_POINT_KEYS = ("radios", "fading", "doppler_hz", "delay_spread_ns")
_STILL = {"fading": "none", "doppler_hz": 0.0, "delay_spread_ns": 0.0}


def resolve(settings: StudySettings) -> StudySettings:
    flags, positions = settings.options, [ue.position for ue in settings.config.ue if ue.position]
    edge_m = 0.9 * settings.network.model.cell_radius_m
    options = {
        **{key: sorted(set(flags.get(key) or usual)) for key, usual in _SWEEPS.items()},
        "distance_m": math.hypot(*positions[0]) if positions else edge_m,
        "seconds": flags.get("seconds"),
    }
    return settings._replace(options=options)


def points(settings: StudySettings) -> list[Point]:
    channels = [_STILL]
    for key in _SWEEPS:
        swept = [{"fading": "rayleigh", **_CROSSING, key: value} for value in settings.options[key]]
        channels += [channel for channel in swept if channel not in channels]
    place, schemes = {"distance_m": settings.options["distance_m"]}, schemes_for(_STRATEGIES)
    return [
        point_of(settings, values | place, _cell(settings, values), schemes)
        for values in ({"radios": radios} | channel for radios in _RADIOS for channel in channels)
    ]


def _changes(point: Row) -> Row:
    channel = rayleigh(point["delay_spread_ns"], point["doppler_hz"])
    return (STILL if point["fading"] == "none" else channel) | {"air.radios": point["radios"]}


def _cell(settings: StudySettings, point: Row) -> Config:
    return cell_at(settings, settings.options["distance_m"], _changes(point))


def tabulate(settings: StudySettings, comparisons: list[Comparison]) -> Tables:
    by_values = {tuple(each.point.values[key] for key in _POINT_KEYS): each for each in comparisons}
    rows = []
    for values, (point, summaries, runs, bound_mbps) in by_values.items():
        ideal = by_values["ideal", *values[1:]]
        mbps, ideal_mbps = goodput_by_scheme(point, runs), goodput_by_scheme(point, ideal.runs)
        for summary in summaries:
            own = mbps[summary["scheme"]]
            row = dict(zip(_POINT_KEYS, values, strict=True))
            row |= {key: value for key, value in summary.items() if "rival" not in key}
            row |= intervals.ratio("over_four_slot", own, mbps["four-slot"])
            row |= intervals.ratio("over_ideal_radios", own, ideal_mbps[summary["scheme"]])
            if bound_mbps:
                row["bound_mbps"] = bound_mbps
                row |= intervals.mean("share_of_bound", own / bound_mbps)
            rows.append(row)
    return {"mobility": rows, "mobility-runs": [r for each in comparisons for r in run_rows(each)]}


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 5.4)
    panels = figure.subplots(2, 2, sharex="col", sharey="row")
    fading = [row for row in tables["mobility"] if row["fading"] == "rayleigh"]
    for (top, bottom), (swept, held) in zip(panels.T, (_SWEEPS, reversed(_SWEEPS)), strict=True):
        rows = [row for row in fading if row[held] == _CROSSING[held]]
        _draw_sweep(top, bottom, sorted(rows, key=lambda row: row[swept]), swept)
        top.set_title(f"Rayleigh fading at {_CROSSING[held]:g} {_AXES[held][1]}")
        bottom.set_xlabel("{} ({})".format(*_AXES[swept]))
    panels[0, 0].set(ylabel="Goodput each way (Mbit/s)", ylim=(0, None))
    # Where four-slot carries next to nothing, the ratio's interval would swamp the others.
    panels[1, 0].set(ylabel="PNC-B over four-slot", ylim=(0, min(panels[1, 0].get_ylim()[1], 3)))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    config = _cell(settings, fading[0])
    link = link_in_words(config, (row["code"] for row in fading))
    figure.suptitle(textwrap.fill(f"{nodes_in_words(config)}; {link}", 130), fontsize=8)


def _draw_sweep(goodput: "Axes", lead: "Axes", rows: list[Row], swept: str) -> None:
    for (radios, scheme), curve in grouped(rows, "radios", "scheme").items():
        words, line, face = _RADIOS[radios]
        label, colour, marker = ("PNC-B", "C0", "o") if scheme == OURS else ("Four-slot", "C3", "^")
        style = {"color": colour, "marker": marker, "ls": line, "mfc": face}
        intervals.draw_band(
            goodput, curve, swept, "goodput_mbps", label=f"{label}, {words}", **style
        )
        if scheme == OURS:
            intervals.draw_band(lead, curve, swept, "over_four_slot", **style)
    lead.axhline(1, color="0.3", linewidth=0.8)
