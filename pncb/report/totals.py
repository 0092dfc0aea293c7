"""Turns a node's cumulative counters into changes, and adds changes up again."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from pncb.report.records import LinkCounters, StatsLine
from pncb.report.traffic import TrafficState, traffic_counts
from pncb.results.summary import Status

_RADIO_FAULTS = ("late_bursts", "overflows", "underflows", "lost_windows", "skipped_frames")
NODE_FAULTS = (*_RADIO_FAULTS, "missed_beacons", "sync_losses", "hurried_blocks", "declined_blocks")
LINK_FAULTS = ("gaps", "dropped_packets")
#: Air time is counted in whole microseconds, as it is logged, so that sums are exact.
AIR_US = ("air_us", "")
#: The delay that a link logs in frames, as microseconds.
DELAY_US = "delay_us"

#: By a counter's name, and the peer or outcome that it is kept for, or "".
Counts = dict[tuple[str, str], int]


def counts_of(stats: StatsLine) -> Counts:
    counts = {
        (name, ""): getattr(stats, name) for name in ("frames", "slots", "bursts", *NODE_FAULTS)
    }
    counts[AIR_US] = round(stats.air_seconds * 1e6)
    for name in ("decoded_by", "broadcast_blocks", "granted_frames", "busy_slots"):
        for key, count in getattr(stats, name).items():
            counts[name, key] = count
    for peer, link in stats.links.items():
        for name in LinkCounters.__struct_fields__:
            counts[name, peer] = getattr(link, name)
    return counts | dict(traffic_counts(stats))


def change(before: Counts, after: Counts) -> Counts:
    return {key: step for key, count in after.items() if (step := count - before.get(key, 0))}


class StatsInterval(NamedTuple):
    """What happened between two `stats` lines."""

    stats: StatsLine
    counts: Counts
    wall_seconds: float

    @property
    def seconds(self) -> float:
        return self.counts.get(AIR_US, 0) / 1e6


@dataclass
class NodeTotals:
    """One node's counters over some stretch of time, and its state at the end of that."""

    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    wall_seconds: float = 0.0
    last: StatsLine | None = None
    traffic: TrafficState = field(default_factory=TrafficState)

    @property
    def air_seconds(self) -> float:
        return self.counts[AIR_US] / 1e6

    def add(self, interval: StatsInterval) -> None:
        self.counts.update(interval.counts)
        self.wall_seconds += interval.wall_seconds
        self.last = interval.stats
        self.traffic.add(interval.stats, interval.counts)

    def status(self, outcomes: Iterable[str]) -> Status:
        """As one `stats` line would give it, for `summarise`."""
        assert self.last
        last, counts = self.last, self.counts
        links = {peer: {"delivered_bytes": counts["delivered_bytes", peer]} for peer in last.links}
        return {
            "name": last.node,
            "role": last.role,
            "clock": last.clock,
            "strategy": last.strategy,
            "air_seconds": self.air_seconds,
            "bursts": counts["bursts", ""],
            "late_bursts": counts["late_bursts", ""],
            "decoded_by": {name: counts["decoded_by", name] for name in outcomes},
            "granted_frames": {peer: counts["granted_frames", peer] for peer in links},
            "frames": counts["frames", ""],
            "slots": counts["slots", ""],
            "busy_slots": {ue: counts["busy_slots", ue] for ue in last.busy_slots},
            "links": links,
            "plans": msgspec.to_builtins(last.plans),
        } | self.traffic.status(counts)
