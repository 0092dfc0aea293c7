"""Turns a node's cumulative counters into changes, and adds changes up again."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import msgspec

from pncb.report.records import Link, Stats
from pncb.results.summary import Status

RADIO_FAULTS = ("late_bursts", "overflows", "underflows", "lost_windows", "skipped_frames")
NODE_FAULTS = (*RADIO_FAULTS, "missed_beacons", "sync_losses")
LINK_FAULTS = ("gaps", "dropped_packets")
#: Air time is counted in whole microseconds, as it is logged, so that sums are exact.
AIR_US = ("air_us", "")

#: By a counter's name, and the peer or outcome that it is kept for, or "".
Counts = dict[tuple[str, str], int]


def counts_of(stats: Stats) -> Counts:
    counts = {(name, ""): getattr(stats, name) for name in ("bursts", *NODE_FAULTS)}
    counts[AIR_US] = round(stats.air_seconds * 1e6)
    for name in ("decoded_by", "granted_frames"):
        for key, count in getattr(stats, name).items():
            counts[name, key] = count
    for peer, link in stats.links.items():
        for name in Link.__struct_fields__:
            counts[name, peer] = getattr(link, name)
    return counts


def change(before: Counts, after: Counts) -> Counts:
    return {key: step for key, count in after.items() if (step := count - before.get(key, 0))}


@dataclass
class Totals:
    """One node's counters over some stretch of time, and its state at the end of that."""

    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    wall_seconds: float = 0.0
    last: Stats | None = None

    @property
    def air_seconds(self) -> float:
        return self.counts[AIR_US] / 1e6

    def add(self, stats: Stats, counts: Counts, wall_seconds: float) -> None:
        self.counts.update(counts)
        self.wall_seconds += wall_seconds
        self.last = stats

    def status(self) -> Status:
        """As one `stats` line would give it, for `summarise`."""
        assert self.last
        last, counts = self.last, self.counts
        links: dict[str, Any] = {
            peer: {"delivered_bytes": counts["delivered_bytes", peer]} for peer in last.links
        }
        return {
            "name": last.node,
            "role": last.role,
            "clock": last.clock,
            "strategy": last.strategy,
            "air_seconds": self.air_seconds,
            "bursts": counts["bursts", ""],
            "late_bursts": counts["late_bursts", ""],
            "decoded_by": {key: n for (name, key), n in counts.items() if name == "decoded_by"},
            "granted_frames": {peer: counts["granted_frames", peer] for peer in links},
            "links": links,
            "plans": msgspec.to_builtins(last.plans),
        }
