"""One axis of air time for all hosts, from frame numbers alone, and the markers on it.

Each run of the base station has an epoch, and numbers its frames afresh. Epochs follow one another,
with as much time between them as a node that lived through the change has counted.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter

from common.config.schema import AIR, BASESTATION, CellSettings
from common.phy.beacon import FRAME_NUMBERS
from pncb.report.records import Marker, Record, Reset, Started, Stats, Synced

#: Nodes that log one text within this much air time have logged the same marker.
_MARKER_SPREAD_SECONDS = 5.0
_START = attrgetter("start_seconds")
_FRAME_SECONDS = CellSettings().frame_ms / 1e3


def frames_between(earlier: int, later: int) -> int:
    """Signed, and right across the counter's wrap."""
    return (later - earlier + FRAME_NUMBERS // 2) % FRAME_NUMBERS - FRAME_NUMBERS // 2


@dataclass
class _Epoch:
    anchor: int
    #: The frames seen, counted from the anchor.
    first: int = 0
    last: int = 0
    frame_seconds: float = math.inf
    start_seconds: float = 0.0

    def seconds(self, frame: int) -> float:
        frames = min(max(frames_between(self.anchor, frame), self.first), self.last)
        return self.start_seconds + (frames - self.first) * self.frame_seconds


@dataclass
class _Sighting:
    """A marker or reset in one node's log. The frame may be unknown."""

    text: str
    epoch: int | None
    frame: int | None


@dataclass(eq=False)
class Segment:
    """From one marker to the next. The first has no marker."""

    marker: str | None
    start_seconds: float
    logged_by: set[str] = field(default_factory=set)
    number: int = 0


class Timeline:
    """Call `survey` for every node, the base station first, and then `settle`."""

    def __init__(self) -> None:
        self.segments = [Segment(None, 0.0)]
        self.end_seconds = 0.0
        #: When the base station's counters were last reset.
        self.reset_seconds: float | None = None
        #: For each node, the segment that each of its markers opens.
        self.opened_by: dict[str, list[Segment]] = {}
        self._epochs: dict[int, _Epoch] = {}
        self._order: list[int] = []
        self._markers: dict[str, list[_Sighting]] = {}
        self._begun: dict[tuple[str, float], int] = {}
        #: For an epoch, a node's last `stats` line before it, and its first in it.
        self._bridges: dict[int, tuple[Stats, Stats]] = {}
        self._reset: _Sighting | None = None

    def survey(self, node: str, records: Iterable[Record]) -> None:
        markers = self._markers[node] = []
        epoch: int | None = None
        start: Started | None = None
        visited: dict[int, None] = {}
        for record in self._noting_bridges(records):
            if isinstance(record, Started):
                start = record
            elif isinstance(record, Stats | Synced):
                epoch = record.epoch
                if epoch is not None and record.frame is not None:
                    self._see(epoch, record.frame, _frame_seconds(record, start))
                    if epoch not in visited and start and start.frame is not None:
                        self._see(epoch, start.frame, math.inf)
                        self._begun[node, start.time] = epoch
                    visited[epoch] = None
            elif isinstance(record, Marker):
                markers.append(_Sighting(record.text, epoch, record.frame))
            elif isinstance(record, Reset) and node == BASESTATION:
                self._reset = _Sighting("", epoch, record.frame)
        self._merge_order(list(visited))

    def settle(self) -> None:
        for number in self._order:
            epoch = self._epochs[number]
            if epoch.frame_seconds == math.inf:
                epoch.frame_seconds = _FRAME_SECONDS
            epoch.start_seconds = max(self.end_seconds, self._bridged_start(number))
            self.end_seconds = epoch.seconds(epoch.anchor + epoch.last)
        if self._reset:
            self.reset_seconds = self.seconds(self._reset.epoch, self._reset.frame)
        by_text: dict[str, list[Segment]] = defaultdict(list)
        # The air numbers no frames, so its markers can only join those of the nodes.
        for node in sorted(self._markers, key=lambda node: node == AIR):
            self.opened_by[node] = self._join_markers(node, by_text)
        self.segments.sort(key=_START)
        for number, segment in enumerate(self.segments):
            segment.number = number

    def seconds(self, epoch: int | None, frame: int | None) -> float | None:
        known = None if epoch is None else self._epochs.get(epoch)
        return known.seconds(frame) if known and frame is not None else None

    def frame_seconds(self, epoch: int | None) -> float:
        """Of the last epoch, where that one is unknown."""
        if epoch not in self._epochs:
            return self._epochs[self._order[-1]].frame_seconds if self._order else _FRAME_SECONDS
        return self._epochs[epoch].frame_seconds

    def epoch_begun(self, node: str, time: float) -> int | None:
        """The epoch that the base station drew when it started at this time."""
        return self._begun.get((node, time))

    def _noting_bridges(self, records: Iterable[Record]) -> Iterator[Record]:
        before: Stats | None = None
        for record in records:
            if isinstance(record, Started | Reset):
                before = None
            elif isinstance(record, Stats) and record.epoch is not None:
                if before and before.epoch != record.epoch and record.node != BASESTATION:
                    self._bridges.setdefault(record.epoch, (before, record))
                before = record
            yield record

    def _bridged_start(self, number: int) -> float:
        """Call this while the epoch still starts at zero."""
        if number not in self._bridges:
            return 0.0
        before, after = self._bridges[number]
        left, into = (self.seconds(stats.epoch, stats.frame) for stats in (before, after))
        if left is None or into is None:
            return 0.0
        return left + after.air_seconds - before.air_seconds - into

    def _see(self, number: int, frame: int, frame_seconds: float) -> None:
        epoch = self._epochs.setdefault(number, _Epoch(frame))
        frames = frames_between(epoch.anchor, frame)
        epoch.first, epoch.last = min(epoch.first, frames), max(epoch.last, frames)
        epoch.frame_seconds = min(epoch.frame_seconds, frame_seconds)

    def _merge_order(self, visited: list[int]) -> None:
        """A new epoch goes before the next one of this node's that has a place already."""
        place = len(self._order)
        for number in reversed(visited):
            if number in self._order:
                place = self._order.index(number)
            else:
                self._order.insert(place, number)

    def _join_markers(self, node: str, by_text: dict[str, list[Segment]]) -> list[Segment]:
        opened: list[Segment] = []
        for sighting in self._markers[node]:
            seconds = self.seconds(sighting.epoch, sighting.frame)
            earliest = opened[-1].start_seconds if opened else 0.0
            segment = _match(by_text[sighting.text], node, earliest, seconds)
            if segment is None:
                segment = Segment(sighting.text, max(earliest, seconds or 0.0))
                bisect.insort(by_text[sighting.text], segment, key=_START)
                self.segments.append(segment)
            segment.logged_by.add(node)
            opened.append(segment)
        return opened


def _match(
    segments: list[Segment], node: str, earliest: float, seconds: float | None
) -> Segment | None:
    """The nearest that this node has yet to log; the first, where its frame is unknown."""
    low, high = earliest, math.inf
    if seconds is not None:
        low, high = max(low, seconds - _MARKER_SPREAD_SECONDS), seconds + _MARKER_SPREAD_SECONDS
    indices = range(
        bisect.bisect_left(segments, low, key=_START), bisect.bisect(segments, high, key=_START)
    )
    free = (segments[index] for index in indices if node not in segments[index].logged_by)
    if seconds is None:
        return next(free, None)
    return min(free, key=lambda segment: abs(segment.start_seconds - seconds), default=None)


def _frame_seconds(record: Stats | Synced, start: Started | None) -> float:
    """Never too low: time spent searching for the beacon counts as air time, but not as frames."""
    if start and start.settings and start.settings.cell and start.settings.cell.frame_ms:
        return start.settings.cell.frame_ms / 1e3
    if isinstance(record, Stats) and record.air_seconds and record.frames:
        return record.air_seconds / (record.frames + record.skipped_frames)
    return math.inf
