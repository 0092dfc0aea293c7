"""Resource allocation under fading, which the paper leaves open: the cell's goodput and fairness
under each scheduler and strategy, against the number of UEs and against the Doppler.

The gain over taking turns has two factors:

    power = round robin, sharing the band / round robin, one UE a slot
    fades = proportional fair / round robin, both sharing the band

Round robin's choice ignores the channel. Its rates follow fades as every scheduler's do.
"""

import textwrap
from itertools import product
from typing import TYPE_CHECKING

from common.catalog import SCHEDULERS, STRATEGIES
from common.config.changes import edited
from common.config.schema import Config
from common.errors import UsageError
from pncb.compare.comparison import Comparison
from pncb.compare.conditions import link_in_words
from pncb.compare.point import Point
from pncb.compare.schemes import OURS, schemes_for
from pncb.compare.summary import goodput_by_scheme
from pncb.experiment import ring
from pncb.results import intervals
from pncb.results.rows import Row, grouped
from pncb.study.cell_runs import STILL, cell_of, point_of, rayleigh, run_rows
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TRIALS = 4
_UES, _DOPPLERS_HZ = (1, 2, 4, 8), (0.0, 5.0, 20.0, 50.0)
_DELAY_SPREAD_NS = 400.0
#: In air time, with frames of up to 10 ms. UEs that share slots warm up together.
WARM_UP_SECONDS = 2.0
#: Stands for a scheduler in the tables: round robin, with one UE a slot.
_TURNS = "turns"
_BLIND, _FAIR = "round-robin", "proportional-fair"
#: Each gain's numerator and denominator.
_GAINS = {"power": (_BLIND, _TURNS), "fades": (_FAIR, _BLIND), "gain": (_FAIR, _TURNS)}
_AXES = {"ues": "UEs", "doppler_hz": "Doppler (Hz)"}


def resolve(settings: StudySettings) -> StudySettings:
    flags = settings.options
    ues = sorted(set(flags.get("ues") or _UES))
    if ues[-1] > ring.MOST_UES:
        raise UsageError(f"--ues: the ring has room for {ring.MOST_UES} UEs, not {ues[-1]}")
    built_in = [name for name, entry in SCHEDULERS.items() if not entry.plugin]
    options = {
        "ues": ues,
        "doppler_hz": sorted(set(flags.get("doppler_hz") or _DOPPLERS_HZ)),
        "strategies": list(dict.fromkeys(flags.get("strategies") or STRATEGIES)),
        "schedulers": list(dict.fromkeys([*built_in, settings.config.cell.scheduler])),
        "seconds": flags.get("seconds"),
    }
    return settings._replace(options=options)


def _crossing(settings: StudySettings) -> Row:
    """Each is swept while the other keeps its value here: the most UEs, and the slowest fading."""
    slowest_hz = next(filter(None, settings.options["doppler_hz"]), 0.0)
    return {"ues": settings.options["ues"][-1], "doppler_hz": slowest_hz}


def points(settings: StudySettings) -> list[Point]:
    options, crossing = settings.options, _crossing(settings)
    places = [crossing | {"ues": count} for count in options["ues"][:-1]]
    places += [crossing | {"doppler_hz": hz} for hz in options["doppler_hz"]]
    schemes = schemes_for(options["strategies"])
    warm_up_seconds = WARM_UP_SECONDS * max(1.0, settings.config.cell.frame_ms / 10)
    found = []
    for place, scheduler in product(places, [*options["schedulers"], _TURNS]):
        values = place | {"scheduler": scheduler}
        point = point_of(settings, values, _cell(settings, values), schemes)
        found.append(point._replace(warm_up_seconds=warm_up_seconds))
    return found


def _cell(settings: StudySettings, point: Row) -> Config:
    radius_m, hz = settings.config.model.cell_radius_m, point["doppler_hz"]
    cell = cell_of(
        settings, ring.relay_positions(radius_m), ring.ue_positions(radius_m, point["ues"])
    )
    changes = rayleigh(_DELAY_SPREAD_NS, hz) if hz else STILL
    if point["scheduler"] == _TURNS:
        return edited(cell, changes | {"cell.scheduler": _BLIND, "cell.ues_at_once": 1})
    return edited(cell, changes | {"cell.scheduler": point["scheduler"]})


def tabulate(settings: StudySettings, comparisons: list[Comparison]) -> Tables:
    mbps = {
        tuple(each.point.values.values()): goodput_by_scheme(each.point, each.runs)
        for each in comparisons
    }
    rows = [each.point.values | row for each in comparisons for row in each.rows]
    gains = []
    for ues, hz, scheme in grouped(rows, "ues", "doppler_hz", "scheme"):
        gains.append({"ues": ues, "doppler_hz": hz, "scheme": scheme})
        for name, pair in _GAINS.items():
            gains[-1] |= intervals.ratio(name, *(mbps[ues, hz, each][scheme] for each in pair))
    runs = [row for each in comparisons for row in run_rows(each)]
    return {"scheduling": rows, "scheduling-gains": gains, "scheduling-runs": runs}


def findings(settings: StudySettings, tables: Tables) -> list[str]:
    ues, words = _crossing(settings)["ues"], intervals.in_words
    fair = {
        (row["doppler_hz"], row["scheme"]): row
        for row in tables["scheduling"]
        if (row["ues"], row["scheduler"]) == (ues, _FAIR)
    }
    lines = [f"{ues} UE(s) under proportional fair: Mbit/s each way, and the gain's factors."]
    for gain in (row for row in tables["scheduling-gains"] if row["ues"] == ues):
        row = fair[gain["doppler_hz"], gain["scheme"]]
        lines.append(
            f"{_channel(row['doppler_hz'])}, {row['scheme']}: {words(row, 'goodput_mbps')}; "
            f"power {words(gain, 'power')}, fades {words(gain, 'fades')}; "
            f"fairness {words(row, 'fairness')}"
        )
        if row["scheme"] == OURS and row["rival"]:
            lines[-1] += f"; {words(row, 'over_rival')} times {row['rival']}"
    return lines


def _channel(doppler_hz: float) -> str:
    return f"{doppler_hz:g} Hz" if doppler_hz else "still"


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    """A row for each strategy."""
    strategies, crossing = settings.options["strategies"], _crossing(settings)
    figure.set_size_inches(11, 1.1 + 2 * len(strategies))
    panels = figure.subplots(len(strategies), 5, sharex="col", sharey="col", squeeze=False)
    columns = list(product(("goodput_mbps", "fairness"), _AXES))
    for (*curves, split), strategy in zip(panels, strategies, strict=True):
        for axes, (measure, swept) in zip(curves, columns, strict=True):
            rows = _sweep(tables["scheduling"], settings, strategy, swept)
            for number, ((name,), curve) in enumerate(grouped(rows, "scheduler").items()):
                style = {"color": f"C{number}", "marker": "os^vDP*"[number]}
                if name == _TURNS:
                    style = {"color": "0.4", "marker": "x", "ls": "--"}
                label = "Taking turns" if name == _TURNS else SCHEDULERS[name].label
                intervals.draw_band(axes, curve, "place", measure, label=label, **style)
        _draw_gains(split, _sweep(tables["scheduling-gains"], settings, strategy, "doppler_hz"))
        curves[0].set_ylabel(f"{STRATEGIES[strategy].label}\nGoodput each way (Mbit/s)")
        curves[2].set_ylabel("Fairness (Jain's index)")
    held = {"ues": _channel(crossing["doppler_hz"]), "doppler_hz": f"{crossing['ues']} UE(s)"}
    for (top, bottom), swept in zip(panels[[0, -1]].T, [*_AXES, *_AXES, "doppler_hz"], strict=True):
        ticks = [f"{value:g}" if value else "still" for value in settings.options[swept]]
        top.set_title(held[swept])
        bottom.set_xticks(range(len(ticks)), ticks)
        bottom.set_xlabel(_AXES[swept])
    most_mbps = max(row["goodput_mbps"] for row in tables["scheduling"])
    for axes, (measure, _) in zip(panels[0], columns, strict=False):
        axes.set_ylim(0, 1.05 if measure == "fairness" else 1.2 * most_mbps or 1)
    handles = [each for axes in panels[0, [0, -1]] for each in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    figure.suptitle(textwrap.fill(_conditions(settings, tables), 190), fontsize=8)


def _sweep(rows: list[Row], settings: StudySettings, strategy: str, swept: str) -> list[Row]:
    """Each with its `place` on an axis whose values are evenly spaced."""
    held = _crossing(settings) | {"scheme": strategy}
    del held[swept]
    return [
        row | {"place": settings.options[swept].index(row[swept])}
        for row in rows
        if held.items() <= row.items()
    ]


def _draw_gains(axes: "Axes", rows: list[Row]) -> None:
    for name, shift, colour in (("power", -0.2, "C4"), ("fades", 0.2, "C5")):
        axes.bar(
            [row["place"] + shift for row in rows],
            [row[name] - 1 for row in rows],
            0.4,
            bottom=1,
            yerr=intervals.error_bars(rows, name),
            color=colour,
            label=f"Gain from {name}",
        )
    axes.axhline(1, color="0.3", linewidth=0.8)
    axes.set_ylabel("Factor on goodput")


def _conditions(settings: StudySettings, tables: Tables) -> str:
    config = settings.config
    link = link_in_words(config, (row["code"] for row in tables["scheduling"]))
    return (
        f"{ring.ring_in_words(config.model.cell_radius_m)}; still and flat, or Rayleigh fading "
        f"with {_DELAY_SPREAD_NS:g} ns; {config.air.radios} radios; {link}; "
        f"95% intervals over {settings.trials} seeds"
    )
