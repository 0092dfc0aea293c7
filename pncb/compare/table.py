"""A comparison as text."""

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from common.catalog import SELECTIONS
from pncb.compare.comparison import Comparison
from pncb.compare.conditions import air_in_words, link_in_words, nodes_in_words, traffic_in_words
from pncb.compare.grid import value_in_words
from pncb.compare.schemes import OURS
from pncb.results.intervals import in_words
from pncb.results.rows import Row
from pncb.text import counted

_WIDTH = 100
#: A node may borrow time from the next frame now and then, but not as a habit.
_TOLERATED_SLOW_FRAMES = 0.01
#: Each column's heading and decimals.
_SERVICE = {
    "fairness": ("Fairness", 3),
    "longest_gap_s": ("Longest gap, s", 2),
    "loss": ("Loss", 3),
    "delay_median_ms": ("Median delay, ms", 0),
    "delay_p95_ms": ("95%", 0),
    "delay_p99_ms": ("99%", 0),
}


def table_text(comparisons: Sequence[Comparison], *, notes: bool = True) -> str:
    """A line for each point and strategy and, with `notes`, the host's load and the conditions."""
    columns: dict[str, Callable[[Row], str]] = {
        "Down, Mbit/s": partial(in_words, name="down_mbps"),
        "Up, Mbit/s": partial(in_words, name="up_mbps"),
        f"Relative to {reference_label(comparisons[0])}": partial(in_words, name="over_reference"),
        "Via": _route,
    }
    if comparisons[0].point.is_live:
        columns["Late bursts"] = lambda row: f"{row['late_bursts']:,} of {row['bursts']:,}"
    elif notes:
        columns["Real time"] = real_time_in_words
    text = _table(comparisons, columns)
    if service := service_columns(comparisons):
        columns = {
            heading: partial(in_words, name=key, decimals=decimals)
            for key, (heading, decimals) in _SERVICE.items()
            if key in service
        }
        text += ["", *_table(comparisons, columns)]
    if notes:
        paragraphs = (conditions_text(comparisons), *_notes(comparisons))
        text += ["", *(textwrap.fill(paragraph, _WIDTH) for paragraph in paragraphs)]
    return "\n".join(text)


def reference_label(comparison: Comparison) -> str:
    return _label(comparison, comparison.rows[0]["reference"])


def service_columns(comparisons: Sequence[Comparison]) -> list[str]:
    """Those that have something to show. One UE is always served fairly, and waits for nobody."""
    applies = {
        "fairness": any(len(each.point.saturated_ues) > 1 for each in comparisons),
        "longest_gap_s": any(len(each.point.config.ue) > 1 for each in comparisons),
    }
    return [
        key
        for key in _SERVICE
        if any(not math.isnan(row[key]) for each in comparisons for row in each.rows)
        and applies.get(key, True)
    ]


def conditions_text(comparisons: Sequence[Comparison]) -> str:
    point = comparisons[0].point
    if point.is_live:
        return _live_conditions(comparisons[0])
    config, seeds = point.config, len(point.seeds)
    link = link_in_words(config, (run["code"] for each in comparisons for run in each.runs))
    runs = f"each of {seeds} seeds, with 95% intervals" if seeds > 1 else "one seed"
    cell = f"Varied: {', '.join(point.values)}. First cell" if len(comparisons) > 1 else "Cell"
    return (
        f"{cell}: {nodes_in_words(config)}; {traffic_in_words(point.traffic)}. "
        f"Air: {air_in_words(config.air)}. Link: {link}. "
        f"{point.seconds:g} s counted on {runs}."
    )


def _live_conditions(comparison: Comparison) -> str:
    """Only what is certain: commands may have changed the cell since it read its file."""
    point = comparison.point
    config, rounds = point.config, len(point.seeds)
    drivers = {config.radio_of(name).driver for name in config.nodes}
    radios = "USRPs" if drivers == {"uhd"} else "the virtual air"
    turns = f"each of {rounds} rounds, with 95% intervals" if rounds > 1 else "one round"
    return (
        f"A running cell on {radios}, with {counted(len(config.relay), 'relay')} and "
        f"{counted(len(config.ue), 'UE')}; {traffic_in_words(point.traffic)}. "
        f"The strategies took turns of {point.seconds:g} s in {turns}."
    )


def real_time_in_words(row: Row) -> str:
    load, slow_frames = row["busiest_load"], row["slow_frames"]
    if load >= 1:
        return f"no, load {load:.2f}"
    if slow_frames > _TOLERATED_SLOW_FRAMES:
        return f"doubtful, load {load:.2f}, {slow_frames:.0%} slow"
    return f"likely, load {load:.2f}"


def _route(row: Row) -> str:
    chosen = row["plan_strategy"] if row["plan_strategy"] != row["scheme"] else None
    return " ".join(filter(None, (row["relay"], chosen))) or "-"


def _label(comparison: Comparison, name: str) -> str:
    return next(scheme.label for scheme in comparison.point.schemes if scheme.name == name)


def _table(
    comparisons: Sequence[Comparison], columns: dict[str, Callable[[Row], str]]
) -> list[str]:
    lines = [[*comparisons[0].point.values, "Strategy", *columns]]
    for each in comparisons:
        values = [value_in_words(value) for value in each.point.values.values()]
        for row in each.rows:
            cells = [cell(row) for cell in columns.values()]
            lines.append([*values, _label(each, row["scheme"]), *cells])
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def _notes(comparisons: Sequence[Comparison]) -> list[str]:
    first, notes = comparisons[0], []
    cell, varied = first.point.config.cell, first.point.values
    for row in first.rows:
        if row["scheme"] == OURS:
            notes += _our_standing(first, row) if len(comparisons) == 1 else []
            if "cell.selection" not in varied and not first.point.is_live:
                notes.append(f"PNC-B's relay is chosen by {SELECTIONS[cell.selection].label}.")
        if row["scheme"] == "sc-pnc" and "cell.outage_snr_db" not in varied:
            notes.append(
                "SC-PNC finds its own outage threshold, though a fixed one can do better."
                if cell.outage_snr_db == "auto"
                else f"SC-PNC is held to an outage threshold of {cell.outage_snr_db:g} dB, and may "
                "carry more with cell.outage_snr_db=auto."
            )
    if len(first.point.config.ue) > 1:
        notes.append("Goodput is the sum over the UEs.")
    if "loss" in service_columns(comparisons):
        notes.append("Loss and delays are each the worst of any flow that is not saturated.")
    if first.point.is_live:
        notes += _unserved(first)
        return [" ".join(notes)] if notes else []
    real_time = (
        "No decoder is short of time in these runs. Load is the busiest node's processor time for "
        "each second of air, on this host and without its radio driver; a slow slot took it "
        "longer than a slot lasts. Each node is taken to have a core of its own."
    )
    return [*([" ".join(notes)] if notes else []), real_time]


def _unserved(comparison: Comparison) -> list[str]:
    turns = Counter((run["scheme"], run["unserved"]) for run in comparison.runs if run["unserved"])
    return [
        f"{_label(comparison, scheme)} had no plan for {ues} in {counted(count, 'turn')}, which "
        "counts as no goodput."
        for (scheme, ues), count in turns.items()
    ]


def _our_standing(comparison: Comparison, ours: Row) -> list[str]:
    notes = []
    if not math.isnan(ours["over_rival"]):
        lead, rival = in_words(ours, "over_rival"), _label(comparison, ours["rival"])
        notes.append(f"PNC-B carries {lead} times as much as its strongest rival, {rival}.")
    if bound_mbps := comparison.bound_mbps:
        share = ours["goodput_mbps"] / bound_mbps
        notes.append(f"PNC-B gets {share:.0%} of the paper's bound, {bound_mbps:.2f} Mbit/s.")
    return notes
