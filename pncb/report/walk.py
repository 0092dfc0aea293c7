"""Follows one node through its log: where in air time each line falls, and what each one adds."""

from collections.abc import Iterable

from pncb.report import records
from pncb.report.gather import NodeGatherer
from pncb.report.records import FaultLine, LogLine, StatsLine
from pncb.report.segments import Segment
from pncb.report.tables import ReportTables
from pncb.report.timeline import Timeline
from pncb.report.totals import Counts, NodeTotals, StatsInterval, change, counts_of

#: How far the air time that a node counts may stray from that which its frame numbers give.
_SLACK_SECONDS = 0.5


class NodeWalk:
    def __init__(
        self, node: str, timeline: Timeline, segments: list[Segment], tables: ReportTables
    ) -> None:
        #: Since the last reset, across restarts.
        self.totals = NodeTotals()
        #: Air time in the counters of the first line, where the log starts later than they did.
        self.unlogged_seconds = 0.0
        self.outcomes_seen: set[str] = set()
        self.first_start: records.StartedLine | None = None
        self._node, self._timeline, self._segments = node, timeline, segments
        self._gatherer = NodeGatherer(node, timeline, segments, tables)
        opened = {s.logged_by[node]: n for n, s in enumerate(segments) if node in s.logged_by}
        self._opened = (opened[place] for place in sorted(opened))
        self._segment = 0
        #: None if the node has never known the frame number, as the air never does.
        self._seconds: float | None = None
        self._epoch: int | None = None
        self._previous: StatsLine | None = None
        self._counts: Counts | None = None
        self._wall_time = 0.0
        self._running = False
        self._down_since: float | None = None
        self._decoded: list[records.DecodedLine] = []

    def follow(self, lines: Iterable[records.UsedLine]) -> None:
        for record in lines:
            if isinstance(record, StatsLine):
                self._on_stats(record)
            elif isinstance(record, records.StartedLine):
                self.first_start = self.first_start or record
                self._on_start(record)
            elif isinstance(record, records.ChangeLine):
                self._move_to(record)
                self._gatherer.add_change(self._segment_at(self._seconds), self._seconds, record)
            elif isinstance(record, records.ResetLine):
                self.totals, self._counts, self._wall_time = NodeTotals(), {}, record.time
                self._down_since = None
            elif isinstance(record, records.MarkerLine):
                self._segment = next(self._opened)
            elif isinstance(record, records.DecodedLine):
                # It belongs with the `stats` line that follows, which alone names the epoch.
                if self._decoded and self._decoded[0].frame != record.frame:
                    self._add_held_blocks()
                self._decoded.append(record)
            elif isinstance(record, records.SyncedLine):
                self._epoch = record.epoch
                self._move_to(record)
            elif isinstance(record, records.PlanLine) and record.plan_in_force:
                self._move_to(record)
                segment = self._segment_at(self._seconds)
                self._gatherer.add_plan(segment, self._seconds, record.ue, record.plan_in_force)
            elif isinstance(record, FaultLine):
                self._move_to(record)
                self._gatherer.add_fault(self._segment_at(self._seconds), self._seconds, record)
            if record.event in ("started", "stats", "stopped"):
                self._running = record.event != "stopped"
        self._add_held_blocks()
        self._gatherer.flush()

    def _on_start(self, record: records.StartedLine | StatsLine) -> None:
        self._add_held_blocks()
        if self._running or self._previous:
            how = "the last run ended with no stopped line" if self._running else "after a stop"
            self._add_fault(record, "restart", how)
            self._down_since = self._seconds
        self._counts, self._previous, self._wall_time = {}, None, record.time
        self._epoch = self._timeline.epochs_begun.get((self._node, record.time))

    def _on_stats(self, stats: StatsLine) -> None:
        counts = counts_of(stats)
        self.outcomes_seen.update(stats.decoded_by)
        if self._was_zeroed(stats, counts):
            if self._previous and stats.cpu_seconds < self._previous.cpu_seconds:
                self._on_start(stats)
            else:
                self.totals, self._counts = NodeTotals(), {}
        self._epoch = stats.epoch
        whole = self._counts is not None
        wall_seconds = max(stats.time - self._wall_time, 0.0) if whole else 0.0
        interval = StatsInterval(stats, change(self._counts or {}, counts), wall_seconds)
        self._move_to(stats, interval.seconds)
        self._catch_up_with_reset(stats)
        self.totals.add(interval)
        if not whole:
            self.unlogged_seconds = interval.seconds
            interval = StatsInterval(stats, {}, 0.0)
        middle = None if self._seconds is None else self._seconds - interval.seconds / 2
        self._segment = self._segment_at(middle)
        self._add_held_blocks()
        self._gatherer.add_interval(self._segment, self._seconds, interval)
        dropped = stats.log_drops - (self._previous.log_drops if self._previous else 0)
        if dropped > 0:
            self._add_fault(stats, "log_drops", "lines that were never written", dropped)
        self._previous, self._counts, self._wall_time = stats, counts, stats.time

    def _was_zeroed(self, stats: StatsLine, counts: Counts) -> bool:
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

    def _catch_up_with_reset(self, stats: StatsLine) -> None:
        """A node that was down when the cell's counters were reset has no line for that."""
        if self._down_since is None or self._seconds is None or stats.frame is None:
            return
        reset_seconds = self._timeline.reset_seconds
        began = self._seconds - stats.air_seconds
        if reset_seconds is not None and self._down_since < reset_seconds <= began:
            self.totals = NodeTotals()
            self.totals.counts.update(self._counts)
        self._down_since = None

    def _move_to(self, line: LogLine, elapsed_seconds: float = 0.0) -> None:
        """A node that has lost the beacon is placed by its own count of air time."""
        seconds = self._timeline.seconds(self._epoch, line.frame)
        if seconds is None and self._seconds is not None:
            seconds = min(self._seconds + elapsed_seconds, self._timeline.end_seconds)
        self._seconds = seconds

    def _segment_at(self, seconds: float | None) -> int:
        """Pass the markers that only other nodes have logged."""
        segments, number = self._segments, self._segment
        while seconds is not None and number + 1 < len(segments):
            following = segments[number + 1]
            if following.start_seconds > seconds or self._node in following.logged_by:
                break
            number += 1
        return number

    def _add_held_blocks(self) -> None:
        for line in self._decoded:
            self._gatherer.add_blocks(self._segment, line)
        self._decoded = []

    def _add_fault(self, line: LogLine, event: str, details: str, count: int = 1) -> None:
        head = {name: getattr(line, name) for name in ("v", "time", "node", "frame")}
        fault = FaultLine(
            **head, event=event, level="warning", suppressed=count - 1, details=details
        )
        self._gatherer.add_fault(self._segment_at(self._seconds), self._seconds, fault)
