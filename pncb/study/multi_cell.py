"""Each strategy among neighbours, under each remedy: 7 and 19 cells by the rate formulas, and three
both by those and by the daemons' own code.

A *drop* places one saturated UE in every cell. All strategies and remedies get the same drops, so
their ratios are paired. Rates are in bit/s/Hz each way, over the whole band.
"""

import argparse
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from common.catalog import STRATEGIES
from common.config.schema import Config
from common.link_model import Floats
from common.radio.interface import OCCUPIED_BAND
from pncb.client import SimulatedNetwork
from pncb.results import intervals
from pncb.results.arguments import above_zero, at_least
from pncb.results.rows import Row, grouped
from pncb.study import multi_cell_figure
from pncb.study.cell_runs import cell_at, rayleigh
from pncb.study.multi_cell_layout import ALONE, REMEDIES, Grid, Tuning, dropped
from pncb.study.multi_cell_rates import network_rates
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The drops of three cells.
TRIALS = 3
RIVAL = "three-slot"
#: What gives each strategy its highest mean by the formulas, in steps of 0.1 and of 5 dB. SC-PNC's
#: phases are equal by definition, and the cut does not touch a direct link.
TUNINGS = {
    "pnc-b": Tuning(0.6, 15.0),
    "sc-pnc": Tuning(0.5, 15.0),
    "three-slot": Tuning(0.6, 10.0),
    "four-slot": Tuning(0.5, 10.0),
    "direct": Tuning(0.4, 0.0),
    "auto": Tuning(0.6, 10.0),
}
#: The settings that the formulas assume, and that the study therefore fixes.
CHANNEL = rayleigh(400.0, 20.0) | {"air.shadowing_db": 0.0, "air.interferer": []}
_FORMULA_UES = 700
_WARM_UP_SECONDS, _COUNTED_SECONDS = 2.5, 1.0
_RESAMPLES = 1000


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strategies", nargs="+", choices=TUNINGS, help="those that the daemons run; default: all"
    )
    parser.add_argument("--remedies", nargs="+", choices=REMEDIES, help="default: all")
    for flag, kind, unit, words in [
        ("--boundary", above_zero, "SHARE", "for every strategy; default: each one's best"),
        ("--cut-db", above_zero, "DB", "likewise"),
        ("--seconds", above_zero, "S", f"counted in each run; default: {_COUNTED_SECONDS:g}"),
        ("--formula-ues", at_least(2), "N", f"for 7 and for 19 cells; default: {_FORMULA_UES}"),
    ]:
        parser.add_argument(flag, type=kind, metavar=unit, help=words)


def resolve(settings: StudySettings) -> StudySettings:
    flags = settings.options
    options: Row = {
        "strategies": [name for name in TUNINGS if name in (flags.get("strategies") or TUNINGS)],
        "remedies": [name for name in REMEDIES if name in (flags.get("remedies") or REMEDIES)],
        "seconds": flags.get("seconds") or _COUNTED_SECONDS,
        "formula_ues": flags.get("formula_ues") or _FORMULA_UES,
        **{key: flags.get(key) for key in ("boundary", "cut_db")},
    }
    settings = settings._replace(options=options)
    for strategy, remedy in product(options["strategies"], options["remedies"]):
        _cells(settings, 0, strategy, remedy)  # A setting is refused now, and not after an hour.
    return settings


def tasks(settings: StudySettings) -> list[Row]:
    strategies, remedies = settings.options["strategies"], settings.options["remedies"]
    by_formulas = [
        {"method": "formulas", "cells": cells, "strategy": strategy, "remedy": remedy}
        for cells, strategy, remedy in product((19, 7, 3), TUNINGS, remedies)
    ]
    by_daemons = [
        {"method": "daemons", "cells": 3, "strategy": strategy, "remedy": remedy, "drop": drop}
        for drop, strategy, remedy in product(range(settings.trials), strategies, remedies)
    ]
    return by_formulas + by_daemons


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    """For each drop, the rate of each UE that is counted."""
    strategy, remedy = task["strategy"], task["remedy"]
    if task["method"] == "daemons":
        cells = _cells(settings, task["drop"], strategy, remedy)
        airs = [[cell] for cell in cells] if remedy == ALONE else [cells]
        return {"rates": [[rate for air in airs for rate in _goodputs(settings, air)]]}
    grid, tuning = Grid.of(task["cells"]), _tuning(settings, strategy, remedy)
    places = _places(settings, task["cells"])
    rates = network_rates(settings.network, grid, places, strategy, REMEDIES[remedy], tuning, rng)
    return {"rates": rates[:, grid.counted]}


def _tuning(settings: StudySettings, strategy: str, remedy: str) -> Tuning:
    best, flags = TUNINGS[strategy], settings.options
    return Tuning(
        (flags["boundary"] or best.boundary) if REMEDIES[remedy].has_boundary else None,
        (flags["cut_db"] or best.cut_db) if REMEDIES[remedy].has_cut else 0.0,
    )


def _places(settings: StudySettings, cells: int) -> Floats:
    """Of every drop. A drop of three cells is the same however many there are."""
    radius_m = settings.network.model.cell_radius_m
    if cells == 3:
        rngs = [np.random.default_rng([settings.seed, cells, n]) for n in range(settings.trials)]
        return np.concatenate([dropped(rng, radius_m, 1, cells) for rng in rngs])
    drops = max(2, settings.options["formula_ues"] // int(Grid.of(cells).counted.sum()))
    return dropped(np.random.default_rng([settings.seed, cells]), radius_m, drops, cells)


def _cells(settings: StudySettings, drop: int, strategy: str, name: str) -> list[Config]:
    grid, remedy, tuning = Grid.of(3), REMEDIES[name], _tuning(settings, strategy, name)
    powers, radius_m = settings.network.powers, settings.network.model.cell_radius_m
    common = CHANNEL | {
        "air.seed": int(np.random.default_rng([drop, settings.seed]).integers(1 << 31)),
        "cell.strategy": strategy,
        "cell.phase_boundary": tuning.boundary or "auto",
        "cell.basestation_cut_db": tuning.cut_db,
        "basestation.radio.time_source": "gpsdo" if remedy.is_aligned else "none",
    }
    cells = []
    for number, (_, relay, ue) in enumerate(_places(settings, 3)[drop].tolist()):
        own = {
            "cell.id": number,
            "cell.origin": grid.origins(radius_m)[number],
            "cell.reuse": [grid.parts(remedy.parts)[number], remedy.parts],
            "relay": [{"name": "r1", "position": relay, "power_dbm": powers.relay_dbm}],
            "ue.u1.position": ue,
        }
        cells.append(cell_at(settings, radius_m, common | own))
    return cells


def _goodputs(settings: StudySettings, cells: list[Config]) -> list[float]:
    with SimulatedNetwork(cells) as network:
        run = network.run(settings.options["seconds"], "both", warm_up_seconds=_WARM_UP_SECONDS)
    band_hz = OCCUPIED_BAND * cells[0].sample_rate
    return [(ue["down_bps"] + ue["up_bps"]) / 2 / band_hz for c in run["cells"] for ue in c["ues"]]


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    #: [drops, UEs], by method, cells, strategy and remedy.
    rates = {
        key: np.concatenate([row["rates"] for row in rows])
        for key, rows in grouped(results, "method", "cells", "strategy", "remedy").items()
    }
    means = {key: each.mean(axis=1) for key, each in rates.items()}
    rows = []
    for (method, cells, strategy, remedy), each in rates.items():
        own, tuning = each.mean(axis=1), _tuning(settings, strategy, remedy)
        row = {"method": method, "cells": cells, "strategy": strategy, "remedy": remedy}
        row |= tuning._asdict() | {"drops": len(each), "ues": each.size}
        row |= intervals.mean("mean", own) | _fifth_percentile(each)
        rivals = {key[3]: m for key, m in means.items() if key[:3] == (method, cells, RIVAL)}
        if rivals:
            row |= intervals.ratio("over_three_slot", own, rivals[remedy])
        if among := [m for name, m in rivals.items() if name != ALONE]:
            row |= intervals.ratio("over_best_three_slot", own, max(among, key=np.sum))
        if method == "daemons":
            predicted = means["formulas", 3, strategy, remedy]
            row |= {"formulas": float(predicted.mean())}
            row |= intervals.ratio("over_formulas", own, predicted)
        rows.append(row)
    ues = [
        {"method": method, "strategy": strategy, "remedy": remedy, "drop": drop, "cell": cell}
        | {"rate": float(rate)}
        for (method, cells, strategy, remedy), each in rates.items()
        if cells == 3
        for (drop, cell), rate in np.ndenumerate(each)
    ]
    return {"multi-cell": rows, "multi-cell-ues": ues}


def _fifth_percentile(rates: Floats) -> Row:
    """With an interval from resampling whole drops. Of few UEs, it is nearly the least."""
    resampled = np.random.default_rng(0).choice(rates, (_RESAMPLES, len(rates)))
    low, high = np.percentile(np.percentile(resampled, 5, axis=(1, 2)), [2.5, 97.5]).tolist()
    return {"fifth": float(np.percentile(rates, 5)), "fifth_low": low, "fifth_high": high}


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    multi_cell_figure.draw(figure, tables["multi-cell"])


def findings(settings: StudySettings, tables: Tables) -> list[str]:
    lines = ["Mean rates are in bit/s/Hz each way, and a strategy's best remedy is in brackets."]
    for (method, cells), rows in grouped(tables["multi-cell"], "method", "cells").items():
        bests = []
        for (strategy,), own in grouped(rows, "strategy").items():
            best = max(own, key=lambda row: (row["remedy"] != ALONE, row["mean"]))
            words = f"{STRATEGIES[strategy].label} {best['mean']:.2f} ({best['remedy']})"
            if strategy == "pnc-b" and "over_best_three_slot" in best:
                ratio = intervals.in_words(best, "over_best_three_slot")
                words += f", which is {ratio} times three-slot's"
            bests.append(words)
        lines.append(f"{cells} cells by the {method}, at their best: {'; '.join(bests)}.")
    return [*lines, _agreement(tables["multi-cell"])]


def _agreement(rows: list[Row]) -> str:
    ours, theirs = np.array([(r["mean"], r["formulas"]) for r in rows if "formulas" in r]).T
    low, median, high = np.percentile(ours / theirs, [0, 50, 100])
    words = f"The daemons carry {median:.2f} of the formulas' rate, from {low:.2f} to {high:.2f}"
    if len(ours) < 3 or not np.ptp(ours):
        return words + "."
    correlation = np.corrcoef(ours, theirs)[0, 1]
    return f"{words}; over {len(ours)} cases they correlate at {correlation:.2f}."
