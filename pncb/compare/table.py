"""A comparison as text."""

import textwrap

from common.catalog import SELECTIONS
from pncb.compare.comparison import Comparison
from pncb.compare.conditions import TRAFFIC_WORDS, air_in_words, link_in_words, nodes_in_words
from pncb.compare.schemes import OURS
from pncb.results.intervals import in_words
from pncb.results.rows import Row

_WIDTH = 100
#: A node may borrow time from the next frame now and then, but not as a habit.
_TOLERATED_SLOW_FRAMES = 0.01


def table_text(comparison: Comparison, *, notes: bool = True) -> str:
    """A line for each strategy and, with `notes`, the host's load and the conditions."""
    labels = {scheme.name: scheme.label for scheme in comparison.schemes}
    lines: list[tuple[str, ...]] = [
        ("Strategy", "Down, Mbit/s", "Up, Mbit/s", "Over strongest rival", "Via", "Real time")
    ]
    lines += [
        (
            labels[row["scheme"]],
            in_words(row, "down_mbps"),
            in_words(row, "up_mbps"),
            f"{in_words(row, 'over_rival')} {labels[row['rival']]}" if row["rival"] else "-",
            _route(row),
            real_time_in_words(row),
        )
        for row in comparison.rows
    ]
    if not notes:
        lines = [line[:-1] for line in lines]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    if notes:
        paragraphs = (conditions_text(comparison), *_notes(comparison))
        text += ["", *(textwrap.fill(paragraph, _WIDTH) for paragraph in paragraphs)]
    return "\n".join(text)


def conditions_text(comparison: Comparison) -> str:
    config, seeds = comparison.config, len(comparison.seeds)
    link = link_in_words(config, (run["code"] for run in comparison.runs))
    runs = f"each of {seeds} seeds, with 95% intervals" if seeds > 1 else "one seed"
    return (
        f"Cell: {nodes_in_words(config)}; {TRAFFIC_WORDS[comparison.traffic]}. "
        f"Air: {air_in_words(config.air)}. Link: {link}. "
        f"{comparison.seconds:g} s counted on {runs}."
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


def _notes(comparison: Comparison) -> list[str]:
    notes, bound_mbps = [], comparison.bound_mbps
    for row in comparison.rows:
        if row["scheme"] == OURS:
            rule = SELECTIONS[comparison.config.cell.selection].label
            notes.append(f"PNC-B's relay is chosen by {rule}.")
            if bound_mbps:
                share = row["goodput_mbps"] / bound_mbps
                notes[-1] += f" It gets {share:.0%} of the paper's bound, {bound_mbps:.2f} Mbit/s."
        if row["outage_snr_db"] is not None:
            notes.append(f"SC-PNC has its best outage threshold, {row['outage_snr_db']:g} dB.")
    if len(comparison.config.ue) > 1:
        notes.append("Goodput is the sum over the UEs.")
    real_time = (
        "No decoder is short of time in these runs. Load is the busiest node's processor time for "
        "each second of air, on this host and without its radio driver; a slow frame took it "
        "longer than a frame lasts. Each node is taken to have a core of its own."
    )
    return [*([" ".join(notes)] if notes else []), real_time]
