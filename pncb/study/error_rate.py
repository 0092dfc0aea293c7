"""Block and bit error rates against SNR, for the MCS, code, stages and air of the cell's settings.

A trial is one burst, with a channel of its own.
"""

import sys
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import asdict

from common.catalog import STAGES, in_running_order
from common.config.schema import AirSettings
from common.fec.codes import code_named
from common.fec.mcs import MAX_COLLIDING_BITS, parse_mcs
from pncb.air.profiles import delay_spread_ns
from pncb.experiment.air_trials import unheard
from pncb.experiment.errors import ErrorCounter, check_decibels, with_fixed_rate
from pncb.results.rows import Row, column, grouped
from pncb.study.study import StudySettings, Tables
from pncb.text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TRIALS = 100
_BATCH = 100
_GAPS_DB = (0.0, 6.0)
#: The settings of [air] that say nothing of the channel.
_UNSHOWN = ("seed", "clock", "priority", "control_delay_ms", "link")


def resolve(settings: StudySettings) -> StudySettings:
    config, flags = with_fixed_rate(settings.config), settings.options
    gaps_db = [None] * bool(flags.get("lone")) + list(dict.fromkeys(flags.get("gap_db") or ()))
    if not gaps_db:
        collides = parse_mcs(config.cell.mcs).bits_per_tone <= MAX_COLLIDING_BITS
        gaps_db = [None, *_GAPS_DB] if collides else [None]
    snrs_db = sorted(set(flags.get("snr_db") or ()))
    check_decibels("--snr-db", snrs_db)
    for note in unheard(config, colliding=gaps_db != [None]):
        print(f"pncb study: {note}", file=sys.stderr)
    curves = []
    for gap_db in gaps_db:
        counter = ErrorCounter(config, gap_db, flags.get("blocks_per_burst"), settings.seed)
        curves.append({"gap_db": gap_db, "snr_db": snrs_db or counter.waterfall_db()})
    options = {"curves": curves, "blocks_per_burst": counter.shape.blocks}
    return settings._replace(config=config, options=options)


def tasks(settings: StudySettings) -> list[Row]:
    return [
        {"gap_db": curve["gap_db"], "snr_db": snr_db, "first_burst": first}
        for curve in settings.options["curves"]
        for snr_db in curve["snr_db"]
        for first in range(0, settings.trials, _BATCH)
    ]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    """`rng` goes by the task's place among the others, so the counter seeds each burst itself."""
    numbers = range(settings.trials)[task["first_burst"] :][:_BATCH]
    return _counter(settings, task["gap_db"]).count(task["snr_db"], numbers)


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    rows = []
    for (gap_db,), curve in grouped(results, "gap_db").items():
        counter = _counter(settings, gap_db)
        rows += [counter.rates(snr, parts) for (snr,), parts in grouped(curve, "snr_db").items()]
    return {"error-rate": rows}


def _counter(settings: StudySettings, gap_db: float | None) -> ErrorCounter:
    return ErrorCounter(
        settings.config, gap_db, settings.options["blocks_per_burst"], settings.seed
    )


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 3.9)
    panels = figure.subplots(1, 2, sharex=True)
    for axes, (rate, unit) in zip(panels, (("bler", "Block"), ("ber", "Bit")), strict=True):
        for index, ((gap_db,), rows) in enumerate(grouped(tables["error-rate"], "gap_db").items()):
            _draw_curve(axes, rows, rate, f"C{index}", _label(gap_db))
        # The axis ends just below one error, the least that can be measured.
        floor = 0.5 / tables["error-rate"][0][f"{unit.lower()}s"]
        axes.set(yscale="log", ylim=(floor, 1.3), xlabel="UE's SNR, Es/N0 (dB)")
        axes.set_ylabel(f"{unit} error rate")
    panels[0].plot([], [], "v", color="0.4", mfc="none", label="No errors: upper bound")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(_conditions(settings), fontsize=9, wrap=True)


def _draw_curve(axes: "Axes", rows: list[Row], rate: str, colour: str, label: str) -> None:
    snrs_db, rates, low, high = (
        column(rows, key) for key in ("snr_db", rate, f"{rate}_low", f"{rate}_high")
    )
    seen = rates > 0
    axes.plot(snrs_db, np.where(seen, rates, np.nan), "o-", color=colour, label=label)
    axes.vlines(snrs_db[seen], low[seen], high[seen], color=colour, linewidth=0.8)
    axes.plot(snrs_db[~seen], high[~seen], "v", color=colour, mfc="none")


def _label(gap_db: float | None) -> str:
    if gap_db is None:
        return "UE alone"
    return f"XOR, base station {gap_db:+g} dB" if gap_db else "XOR, equal powers"


def _conditions(settings: StudySettings) -> str:
    cell, usual = settings.config.cell, asdict(AirSettings())
    stages = ", ".join(STAGES[name].label for name in in_running_order(cell.stages))
    given = asdict(settings.config.air) | {"delay_spread_ns": delay_spread_ns(settings.config.air)}
    air = ", ".join(
        f"{key} = {value}"
        for key, value in given.items()
        if value != usual[key] and key not in _UNSHOWN
    )
    return (
        f"{cell.mcs}, {code_named(cell.code).label} code, bursts of "
        f"{counted(settings.options['blocks_per_burst'], 'block')} of {cell.block_bytes} bytes; "
        f"{stages}\n"
        f"Air: {air or 'still and flat'}. Bars are 95% intervals."
    )
