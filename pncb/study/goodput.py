"""Goodput against the UE's distance, for every strategy, in a simulated cell."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from common.catalog import SELECTIONS
from common.config.schema import Config
from common.link_model import Floats
from pncb.compare.comparison import Comparison
from pncb.compare.conditions import TRAFFIC_WORDS, air_in_words, link_in_words
from pncb.compare.figure import STYLES
from pncb.compare.point import Point
from pncb.compare.schemes import OURS, Scheme, schemes_for
from pncb.compare.summary import goodput_by_scheme, strongest
from pncb.plan.planner import STAND_IN_OUTAGE_DB
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study.cell_runs import cell_at, point_of, rayleigh, run_rows
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


class _Case(NamedTuple):
    table: str
    #: The UE's distances, in tenths of the cell's radius.
    tenths: tuple[int, ...] = (2, 5, 8, 9, 11)
    traffic: str = "both"
    mcs: str = "auto"
    air: Row | None = None


TRIALS = 3
CASES = {
    "both": _Case("goodput", tuple(range(2, 12))),
    "fixed-rate": _Case("goodput", (2, 5, 9, 11), mcs="bpsk-1/2"),
    "fading": _Case("goodput-fading", air=rayleigh(delay_spread_ns=400, doppler_hz=20)),
    "down": _Case("goodput-down", traffic="down"),
    "up": _Case("goodput-up", traffic="up"),
}
#: PNC-B as the paper has it.
PAPERS = Scheme("gradient", "PNC-B, Algorithm 1", OURS, {"cell.selection": "gradient"})
_SC_PNC = Scheme("sc-pnc-best", "SC-PNC, best threshold", "sc-pnc", {"cell.outage_snr_db": "auto"})
#: goodput.csv also has these, and SC-PNC at two fixed thresholds, which are not drawn.
_BEST_RELAY = Scheme("best", "PNC-B, best relay", OURS, {"cell.selection": "best"})
_FIXED_THRESHOLDS = ("sc-pnc", "sc-pnc-10db")
_BASELINES = ("sc-pnc", "four-slot", "sc-pnc-10db", "sc-pnc-best", "three-slot")
_STYLES: dict[str, Row] = STYLES | {
    "gradient": STYLES[OURS],
    "best": {"color": "C5", "marker": ".", "ls": "--", "zorder": 4},
    "sc-pnc-best": STYLES["sc-pnc"],
}
_RELAYED_STYLE: Row = {"color": "C1", "marker": "s", "ls": "--"}
_PLUGIN_STYLE: Row = {"color": "0.4", "marker": "x", "ls": "-."}


def resolve(settings: StudySettings) -> StudySettings:
    flags, radius_m = settings.options, settings.network.model.cell_radius_m
    given_m = sorted(set(flags.get("distance_m") or ()))
    distances_m = {
        name: given_m or [tenths * radius_m / 10 for tenths in case.tenths]
        for name, case in CASES.items()
        if name in (flags.get("cases") or CASES)
    }
    return settings._replace(options={"distances_m": distances_m, "seconds": flags.get("seconds")})


def points(settings: StudySettings) -> list[Point]:
    every = []
    for name, distances_m in settings.options["distances_m"].items():
        case = CASES[name]
        for distance_m in distances_m:
            config = _cell(settings, case, distance_m)
            values = {"mcs": case.mcs, "distance_m": distance_m, "case": name}
            every.append(point_of(settings, values, config, _schemes(config, case), case.traffic))
    return every


def _cell(settings: StudySettings, case: _Case, distance_m: float) -> Config:
    """A profile of the user's takes the place of a case's own echoes."""
    air = dict(case.air or {})
    if air and settings.config.air.profile:
        del air["air.profile"], air["air.delay_spread_ns"]
    return cell_at(settings, distance_m, {"cell.mcs": case.mcs} | air)


def _schemes(config: Config, case: _Case) -> list[Scheme]:
    """Any other rule that `cell.selection` names, such as a plug-in, is one more scheme."""
    others = [scheme for scheme in schemes_for() if scheme.name not in (OURS, "sc-pnc")]
    schemes = [PAPERS, _SC_PNC, *others]
    if case.table == "goodput":
        given_db = config.cell.outage_snr_db
        thresholds_db = STAND_IN_OUTAGE_DB if given_db == "auto" else given_db, 10
        schemes.append(_BEST_RELAY)
        for name, db in zip(_FIXED_THRESHOLDS, thresholds_db, strict=True):
            schemes.append(
                Scheme(name, f"SC-PNC at {db:g} dB", "sc-pnc", {"cell.outage_snr_db": db})
            )
    if (rule := config.cell.selection) not in (PAPERS.name, _BEST_RELAY.name):
        schemes.append(Scheme(f"pnc-b+{rule}", f"PNC-B, {SELECTIONS[rule].label}", OURS))
    return schemes


def tabulate(settings: StudySettings, comparisons: list[Comparison]) -> Tables:
    tables: Tables = {}
    for comparison in comparisons:
        table = CASES[comparison.point.values["case"]].table
        tables.setdefault(table, []).extend(map(_case_last, _rows(comparison)))
        # Every run is its own, so `copy_of` is empty. Scripts may still read the column.
        runs = [_case_last(run) | {"copy_of": None} for run in run_rows(comparison)]
        tables.setdefault(f"{table}-runs", []).extend(runs)
    return tables


def _case_last(row: Row) -> Row:
    return {key: value for key, value in row.items() if key != "case"} | {"case": row["case"]}


def _rows(comparison: Comparison) -> list[Row]:
    point, summaries, runs, bound_mbps = comparison
    mbps = goodput_by_scheme(point, runs)
    relayed = [s.name for s in point.schemes if s.is_rival and s.strategy != "direct"]
    fixed = [s.name for s in point.schemes if s.strategy != "auto"]
    baselines: dict[str, Floats] = {name: mbps[name] for name in _BASELINES if name in mbps}
    baselines["relayed-rival"] = mbps[strongest(relayed, mbps)]
    baselines["best-fixed"] = mbps[strongest(fixed, mbps)]
    rows = []
    for summary in summaries:
        own = mbps[summary["scheme"]]
        row = point.values | {"scheme": summary["scheme"]}
        if point.traffic == "both":
            row |= intervals.mean("each_way_mbps", own)
        for name, baseline in baselines.items():
            row |= intervals.ratio(f"over_{name.replace('-', '_')}", own, baseline)
        if bound_mbps:
            row |= {"bound_mbps": bound_mbps} | intervals.mean("share_of_bound", own / bound_mbps)
        rows.append(row | summary)
    return rows


def rows_by_case(settings: StudySettings, tables: Tables) -> Tables:
    return {
        name: [row for row in tables[CASES[name].table] if row["case"] == name]
        for name in settings.options["distances_m"]
    }


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    cases = rows_by_case(settings, tables)
    figure.set_size_inches(max(7.2, 2.3 * len(cases)), 6.2)
    panels = figure.subplots(2, len(cases), sharex=True, sharey="row", squeeze=False)
    for (top, bottom), (name, rows) in zip(panels.T, cases.items(), strict=True):
        case = CASES[name]
        config = _cell(settings, case, rows[0]["distance_m"])
        curves = {scheme: curve for (scheme,), curve in grouped(rows, "scheme").items()}
        _draw_goodput(top, _schemes(config, case), curves)
        _draw_leads(bottom, curves)
        top.set_title(_title(case, config, rows), fontsize=7)
    panels[0, 0].set(ylabel="Mbit/s in each busy direction", ylim=(0, None))
    panels[1, 0].set(ylabel="Ratio of goodputs", ylim=(0, None))
    figure.legend(handles=_named_lines(panels[0]), loc="outside upper center", ncols=4)
    figure.legend(handles=_named_lines(panels[1]), loc="outside lower center", ncols=3)


def _named_lines(panels: Iterable["Axes"]) -> list["Line2D"]:
    lines = {str(line.get_label()): line for axes in panels for line in axes.lines}
    return [line for label, line in lines.items() if not label.startswith("_")]


def _title(case: _Case, config: Config, rows: list[Row]) -> str:
    link = link_in_words(config, (row["code"] for row in rows))
    conditions = textwrap.fill(f"{air_in_words(config.air)}; {link}", 40, break_on_hyphens=False)
    return f"{TRAFFIC_WORDS[case.traffic].capitalize()}\n{conditions}"


def _draw_goodput(axes: "Axes", schemes: list[Scheme], curves: Tables) -> None:
    for scheme in schemes:
        if scheme.name not in _FIXED_THRESHOLDS:
            style = _STYLES.get(scheme.name, _PLUGIN_STYLE)
            rows = curves[scheme.name]
            intervals.draw_band(
                axes, rows, "distance_m", "goodput_mbps", label=scheme.label, **style
            )
    ours = curves[PAPERS.name]
    if all("bound_mbps" in row for row in ours):
        distances_m, bounds_mbps = column(ours, "distance_m"), column(ours, "bound_mbps")
        axes.plot(distances_m, bounds_mbps, ":", color="0.3", label="The paper's bound, relayed")


def _draw_leads(axes: "Axes", curves: Tables) -> None:
    for scheme, key, label, style in (
        ("gradient", "over_rival", "PNC-B over its strongest rival", {}),
        ("gradient", "over_relayed_rival", "over the strongest that relays", _RELAYED_STYLE),
        ("auto", "over_best_fixed", "Auto over the best fixed strategy", {}),
    ):
        style = _STYLES[scheme] | style
        intervals.draw_band(axes, curves[scheme], "distance_m", key, label=label, **style)
    axes.axhline(1, color="0.3", linewidth=0.8)
    axes.set_xlabel("UE's distance (m)")
