"""Goodput against the UE's distance, for every strategy, in a simulated cell."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from common.catalog import SELECTIONS
from common.config.schema import Config
from common.link_model import Floats
from pncb.compare.conditions import TRAFFIC_WORDS, air_in_words, link_in_words
from pncb.compare.mean_links import paper_bound_mbps
from pncb.compare.schemes import OURS, Scheme, schemes_for
from pncb.compare.summary import goodput_by_scheme, strongest, summarise_runs
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study.cell_runs import air_seeds, as_run_row, cell_at, measure_task, rayleigh, tasks_at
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
PAPERS = Scheme("gradient", "PNC-B, Algorithm 1", OURS, ({"cell.selection": "gradient"},))
#: goodput.csv also has these. The last two are not drawn, as `sc-pnc-best` is at least as strong.
_BEST_RELAY = Scheme("best", "PNC-B, best relay", OURS, ({"cell.selection": "best"},))
_FIXED_THRESHOLDS = (
    Scheme("sc-pnc", "SC-PNC at 0 dB", "sc-pnc", ({"cell.outage_snr_db": 0},)),
    Scheme("sc-pnc-10db", "SC-PNC at 10 dB", "sc-pnc", ({"cell.outage_snr_db": 10},)),
)
_BASELINES = ("sc-pnc", "four-slot", "sc-pnc-10db", "sc-pnc-best", "three-slot")
_STYLES: dict[str, Row] = {
    "gradient": {"color": "C0", "marker": "o", "zorder": 3},
    "best": {"color": "C5", "marker": ".", "ls": "--", "zorder": 4},
    "sc-pnc-best": {"color": "C1", "marker": "s"},
    "three-slot": {"color": "C2", "marker": "v"},
    "four-slot": {"color": "C3", "marker": "^"},
    "direct": {"color": "C4", "marker": "D"},
    "auto": {"color": "k", "marker": "o", "ms": 8, "mfc": "none", "mew": 0.7, "ls": "none"},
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


def tasks(settings: StudySettings) -> list[Row]:
    every = []
    for name, distances_m in settings.options["distances_m"].items():
        case = CASES[name]
        for distance_m in distances_m:
            config = cell_at(settings, distance_m, _changes(case))
            schemes = _schemes(config, case, air_seeds(settings))
            runs = tasks_at(settings, distance_m, _changes(case), schemes, case.traffic)
            every += [{"mcs": case.mcs} | run | {"case": name} for run in runs]
    return every


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    return measure_task(settings, task)


def _changes(case: _Case) -> Row:
    return {"cell.mcs": case.mcs} | (case.air or {})


def _schemes(config: Config, case: _Case, seeds: Sequence[int] = ()) -> list[Scheme]:
    """Any other rule that `cell.selection` names, such as a plug-in, is one more scheme."""
    schemes = [PAPERS]
    for scheme in schemes_for(config, seeds=seeds):
        if scheme.name == "sc-pnc":
            schemes.append(scheme._replace(name="sc-pnc-best", label="SC-PNC, best threshold"))
        elif scheme.name != OURS:
            schemes.append(scheme)
    if case.table == "goodput":
        schemes += [_BEST_RELAY, *_FIXED_THRESHOLDS]
    if (rule := config.cell.selection) not in (PAPERS.name, _BEST_RELAY.name):
        schemes.append(Scheme(f"pnc-b+{rule}", f"PNC-B, {SELECTIONS[rule].label}", OURS))
    return schemes


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    tables: Tables = {}
    for (name, distance_m), runs in grouped(results, "case", "distance_m").items():
        case = CASES[name]
        point = {"mcs": case.mcs, "distance_m": distance_m}
        config = cell_at(settings, distance_m, _changes(case))
        rows = [point | row | {"case": name} for row in _point(config, case, runs)]
        tables.setdefault(case.table, []).extend(rows)
        # Every run is its own, so `copy_of` is empty. Scripts may still read the column.
        run_rows = [as_run_row(run) | {"copy_of": None} for run in runs]
        tables.setdefault(f"{case.table}-runs", []).extend(run_rows)
    return tables


def _point(config: Config, case: _Case, runs: list[Row]) -> list[Row]:
    schemes, mbps = _schemes(config, case), goodput_by_scheme(runs)
    relayed = [s.name for s in schemes if s.is_rival and s.strategy != "direct"]
    fixed = [s.name for s in schemes if s.strategy != "auto"]
    baselines: dict[str, Floats] = {name: mbps[name] for name in _BASELINES if name in mbps}
    baselines["relayed-rival"] = mbps[strongest(relayed, mbps)]
    baselines["best-fixed"] = mbps[strongest(fixed, mbps)]
    bound_mbps = paper_bound_mbps(config) if case.traffic == "both" else None
    rows = []
    for summary in summarise_runs(schemes, runs):
        own = mbps[summary["scheme"]]
        row = {"scheme": summary["scheme"]}
        if case.traffic == "both":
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
        config = cell_at(settings, rows[0]["distance_m"], _changes(case))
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
        if scheme not in _FIXED_THRESHOLDS:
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
