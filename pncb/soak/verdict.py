"""What a soak found: as one object for scripts, and as tables for people."""

from collections import defaultdict
from dataclasses import asdict, fields
from statistics import median
from typing import Any

from rich.console import Console
from rich.table import Table

from common.node.end import MAX_SOFT_BYTES
from common.traffic.stream import CheckedStream, Counts
from pncb.soak.memory import Life
from pncb.text import counted


def totals(streams: list[CheckedStream]) -> dict[str, int]:
    return {f.name: sum(getattr(s.counts, f.name) for s in streams) for f in fields(Counts)}


def failures(counts: dict[str, int], lives: list[Life], soft_buffer_bytes: int) -> list[str]:
    found = [
        f"{life.name} grew to {life.most_mb} MB, more than the {life.allowed_mb:.1f} allowed"
        for life in lives
        if life.leaks
    ]
    if counts["wrong_bytes"]:
        found.append(
            f"{counted(counts['wrong_bytes'], 'byte')} came wrong, repeated or out of order"
        )
    if counts["lost_silently"]:
        found.append(f"{counted(counts['lost_silently'], 'message')} lost with no gap reported")
    if soft_buffer_bytes > MAX_SOFT_BYTES:
        found.append(
            f"an end kept {soft_buffer_bytes:,} bytes of soft values, more than {MAX_SOFT_BYTES:,}"
        )
    return found


def memory(lives: list[Life]) -> list[dict[str, Any]]:
    return [asdict(life) for life in lives if life.growth_percent is not None]


def show(console: Console, result: dict[str, Any]) -> None:
    console.print(_recoveries(result["faults"]))
    if result["memory"]:
        console.print(_growth(result["memory"]))
    if result["memory_not_measured"]:
        names = ", ".join(result["memory_not_measured"])
        console.print(f"No run of {names} was long enough to measure its memory's growth.")
    console.print(_coverage(result))
    console.print(
        f"{result['air_seconds']:.0f} s of air time in {result['wall_seconds']:.0f} s, with "
        f"{counted(len(result['faults']), 'fault')}: {counted(result['checked_bytes'], 'byte')} "
        f"checked, {result['wrong_bytes']} wrong. {counted(result['gaps'], 'gap')} reported, for "
        f"{counted(result['lost_in_gaps'], 'message')}; {result['lost_silently']} lost silently."
    )


def _coverage(result: dict[str, Any]) -> str:
    covered = result["covered"]

    def met(key: str) -> str:
        return ", ".join(f"{name} {count}" for name, count in covered[key].items()) or "none"

    return (
        f"Faults by strategy: {met('strategies')}; and by code: {met('codes')}. Of "
        f"{len(result['faults'])}, {covered['hidden_ends']} met hidden ends, "
        f"{covered['shared_slots']} shared slots and {covered['repairs']} a repair. "
        f"Not covered: {', '.join(result['not_covered']) or 'nothing'}. "
        "An end was seen to keep at most "
        f"{result['soft_buffer_bytes']:,} bytes of soft values, of {MAX_SOFT_BYTES:,} allowed."
    )


def _recoveries(faults: list[dict[str, Any]]) -> Table:
    groups = defaultdict(list)
    for fault in faults:
        groups[f"{fault['kind']} {fault['process'] or ''}"].append(fault)
    table = Table("Fault", "Count", "Air s: median", "worst", "Wall s: median", "worst", box=None)
    table.title = "From the end of a fault to messages both ways"
    for name, group in sorted(groups.items()):
        clocks = [[fault[clock] for fault in group] for clock in ("air_seconds", "wall_seconds")]
        times = [f"{pick(seconds):.2f}" for seconds in clocks for pick in (median, max)]
        table.add_row(name, str(len(group)), *times)
    return table


def _growth(lives: list[dict[str, Any]]) -> Table:
    table = Table("Process", "Lived, s", "MB at 1 min", "Most since", "Growth, %", box=None)
    table.title = "Memory: longest life, and worst growth"
    for name in sorted({life["name"] for life in lives}):
        own = [life for life in lives if life["name"] == name]
        longest = max(own, key=lambda life: life["age_seconds"])
        worst = max(own, key=lambda life: life["growth_percent"])
        for life in (longest,) if worst is longest else (longest, worst):
            keys = ("name", "age_seconds", "warm_mb", "most_mb", "growth_percent")
            table.add_row(*(str(life[key]) for key in keys))
    return table
