"""Histories as a file in Chrome's trace event format, which Perfetto opens."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pncb.timeline.axis import Alignment
from pncb.timeline.history import History, Span

FORMAT_VERSION = 1
_TRACKS = ("work", "planner", "deadlines", "radio faults")

Event = dict[str, Any]


def trace_of(histories: Mapping[str, History], axes: Mapping[str, Alignment]) -> dict[str, Any]:
    starts = [
        axes[name].seconds(span.start)
        for name, history in histories.items()
        for span in (*history.spans[:1], *history.chores[:1], *history.faults[:1])
    ]
    zero_seconds = math.floor(min(starts, default=0.0)) - 1
    events: list[Event] = []
    for pid, (name, history) in enumerate(histories.items(), start=1):
        axis = axes[name]._replace(offset_seconds=axes[name].offset_seconds - zero_seconds)
        events += _Process(pid, axis.seconds).events(name, history)
    # Some versions of Perfetto stop at the first key that they don't know, so these are its own.
    return {
        "traceEvents": events,
        "otherData": {
            "format": "pncb-timeline",
            "version": FORMAT_VERSION,
            "zero_seconds": zero_seconds,
            "aligned_by": {name: axes[name].source for name in histories},
        },
    }


class _Process:
    def __init__(self, pid: int, to_axis: Callable[[float], float]) -> None:
        self._pid, self._to_axis = pid, to_axis
        self._tids: dict[str, int] = {}

    def events(self, name: str, history: History) -> Iterator[Event]:
        yield {"ph": "M", "name": "process_name", "pid": self._pid, "args": {"name": name}}
        for track, spans in (("work", history.spans), ("planner", history.chores)):
            for span in spans:
                # Whole microseconds add up exactly. Perfetto drops a span that overlaps the last.
                if duration := self._microseconds(span.stop) - self._microseconds(span.start):
                    yield self._event(track, span) | {"ph": "X", "dur": duration}
        for fault in history.faults:
            yield self._mark("radio faults", fault)
        for burst in history.bursts.values():
            if math.isfinite(burst.margin_seconds):
                margin = {"margin_us": round(burst.margin_seconds * 1e6)}
                label = "late burst" if burst.is_late else "burst"
                deadline = Span(label, burst.deadline, burst.deadline, burst.slot, margin)
                yield self._mark("deadlines", deadline)
                queued = self._microseconds(burst.queued)
                yield {"ph": "C", "name": "burst", "pid": self._pid, "ts": queued, "args": margin}
        for track, tid in self._tids.items():
            names = {"name": "thread_name", "args": {"name": track}}
            yield {"ph": "M", "pid": self._pid, "tid": tid, **names}

    def _microseconds(self, wall: float) -> int:
        return round(self._to_axis(wall) * 1e6)

    def _mark(self, track: str, mark: Span) -> Event:
        return self._event(track, mark) | {"ph": "i", "s": "t"}

    def _event(self, track: str, span: Span) -> Event:
        # No two threads may share a number, even in different processes.
        tid = self._tids.setdefault(track, 1000 * self._pid + _TRACKS.index(track))
        details = span.details if span.slot is None else {"slot": span.slot, **span.details}
        start = self._microseconds(span.start)
        return {"name": span.name, "pid": self._pid, "tid": tid, "ts": start, "args": details}
