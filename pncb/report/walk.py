"""Follows one node through its log: where in air time each line falls, and what each one adds."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pncb.report.records import (
    Decoded,
    Fault,
    Line,
    Marker,
    Planned,
    Record,
    Reset,
    Started,
    Stats,
    Stopped,
    Synced,
)
from pncb.report.timeline import Timeline
from pncb.report.totals import AIR_US, Counts, Totals, change, counts_of

#: How far the air time that a node counts may stray from that which its frame numbers give.
_SLACK_SECONDS = 0.5


class Interval(NamedTuple):
    """What happened between two `stats` lines."""

    stats: Stats
    counts: Counts
    wall_seconds: float

    @property
    def seconds(self) -> float:
        return self.counts.get(AIR_US, 0) / 1e6


class Step(NamedTuple):
    segment: int
    #: None if the node has never known the frame number, as the air never does.
    air_seconds: float | None
    item: Interval | Planned | Decoded | Fault


class Walk:
    def __init__(self, node: str, timeline: Timeline) -> None:
        #: Since the last reset, across restarts.
        self.totals = Totals()
        #: Air time in the counters of the first line, where the log starts later than they did.
        self.unlogged_seconds = 0.0
        self._node, self._timeline = node, timeline
        self._opened = iter(timeline.opened_by[node])
        self._segment = 0
        self._seconds: float | None = None
        self._epoch: int | None = None
        self._previous: Stats | None = None
        self._counts: Counts | None = None
        self._wall_time = 0.0
        self._running = False
        self._down_since: float | None = None
        self._decoded: Decoded | None = None

    def steps(self, records: Iterable[Record]) -> Iterator[Step]:
        for record in records:
            if isinstance(record, Stats):
                yield from self._on_stats(record)
            elif isinstance(record, Started):
                yield from self._on_start(record)
            elif isinstance(record, Reset):
                self.totals, self._counts, self._wall_time = Totals(), {}, record.time
                self._down_since = None
            elif isinstance(record, Marker):
                self._segment = next(self._opened).number
            elif isinstance(record, Decoded):
                # It belongs with the `stats` line that follows, which alone names the epoch.
                yield from self._release()
                self._decoded = record
            elif isinstance(record, Synced):
                self._epoch = record.epoch
                self._move_to(record)
            elif not isinstance(record, Stopped):
                self._move_to(record)
                yield Step(self._segment_at(self._seconds), self._seconds, record)
            if record.event in ("started", "stats", "stopped"):
                self._running = record.event != "stopped"
        yield from self._release()

    def _on_start(self, record: Started | Stats) -> Iterator[Step]:
        yield from self._release()
        if self._running or self._previous:
            how = "the last run ended with no stopped line" if self._running else "after a stop"
            yield self._fault(record, "restart", how)
            self._down_since = self._seconds
        self._counts, self._previous, self._wall_time = {}, None, record.time
        self._epoch = self._timeline.epoch_begun(self._node, record.time)

    def _on_stats(self, stats: Stats) -> Iterator[Step]:
        counts = counts_of(stats)
        if self._was_zeroed(stats, counts):
            if self._previous and stats.cpu_seconds < self._previous.cpu_seconds:
                yield from self._on_start(stats)
            else:
                self.totals, self._counts = Totals(), {}
        self._epoch = stats.epoch
        whole = self._counts is not None
        wall_seconds = max(stats.time - self._wall_time, 0.0) if whole else 0.0
        interval = Interval(stats, change(self._counts or {}, counts), wall_seconds)
        self._move_to(stats, interval.seconds)
        self._catch_up_with_reset(stats)
        self.totals.add(*interval)
        if not whole:
            self.unlogged_seconds = interval.seconds
            interval = Interval(stats, {}, 0.0)
        middle = None if self._seconds is None else self._seconds - interval.seconds / 2
        self._segment = self._segment_at(middle)
        yield from self._release()
        yield Step(self._segment, self._seconds, interval)
        dropped = stats.log_drops - (self._previous.log_drops if self._previous else 0)
        if dropped > 0:
            yield self._fault(stats, "log_drops", "lines that were never written", dropped)
        self._previous, self._counts, self._wall_time = stats, counts, stats.time

    def _was_zeroed(self, stats: Stats, counts: Counts) -> bool:
        """Whether a reset or a restart lies in a part of the log that is missing."""
        if not (self._counts and self._previous):
            return False
        if any(count < self._counts.get(key, 0) for key, count in counts.items()):
            return True
        if stats.cpu_seconds < self._previous.cpu_seconds:
            return True
        then = self._timeline.seconds(self._previous.epoch, self._previous.frame)
        now = self._timeline.seconds(stats.epoch, stats.frame)
        if then is None or now is None or stats.epoch != self._previous.epoch:
            return False
        gap, age = now - then, stats.air_seconds
        return (
            age - _SLACK_SECONDS < gap and age - self._previous.air_seconds < gap - _SLACK_SECONDS
        )

    def _catch_up_with_reset(self, stats: Stats) -> None:
        """A node that was down when the cell's counters were reset has no line for that."""
        if self._down_since is None or self._seconds is None or stats.frame is None:
            return
        reset_seconds = self._timeline.reset_seconds
        began = self._seconds - stats.air_seconds
        if reset_seconds is not None and self._down_since < reset_seconds <= began:
            self.totals = Totals()
            self.totals.counts.update(self._counts)
        self._down_since = None

    def _move_to(self, line: Line, elapsed_seconds: float = 0.0) -> None:
        """A node that has lost the beacon is placed by its own count of air time."""
        seconds = self._timeline.seconds(self._epoch, line.frame)
        if seconds is None and self._seconds is not None:
            seconds = min(self._seconds + elapsed_seconds, self._timeline.end_seconds)
        self._seconds = seconds

    def _segment_at(self, seconds: float | None) -> int:
        """Pass the markers that only other nodes have logged."""
        segments, number = self._timeline.segments, self._segment
        while seconds is not None and number + 1 < len(segments):
            following = segments[number + 1]
            if following.start_seconds > seconds or self._node in following.logged_by:
                break
            number += 1
        return number

    def _release(self) -> Iterator[Step]:
        if self._decoded:
            yield Step(self._segment, self._seconds, self._decoded)
        self._decoded = None

    def _fault(self, line: Line, event: str, details: str, count: int = 1) -> Step:
        head = {name: getattr(line, name) for name in ("v", "time", "node", "frame")}
        fault = Fault(**head, event=event, level="warning", suppressed=count - 1, details=details)
        return Step(self._segment_at(self._seconds), self._seconds, fault)
