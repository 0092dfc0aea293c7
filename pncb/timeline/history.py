"""One process's timeline as spans and marks, and what held up each of its late bursts."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from common.radio.interface import EVENT_KINDS
from common.runtime import timeline
from common.runtime.timeline import ACTIVITIES, UNKNOWN

WAITING = ACTIVITIES[timeline.WAITING]
WAKING_LATE = "waking late"

Entry = tuple[int, float, int, float]


class Span(NamedTuple):
    """Times are seconds on the process's own clock. A mark has no length."""

    name: str
    start: float
    stop: float
    slot: int | None
    details: dict[str, Any]

    @property
    def seconds(self) -> float:
        return self.stop - self.start


@dataclass
class QueuedBurst:
    queued: float
    slot: int | None
    margin_seconds: float  # Infinite in lockstep.
    is_late: bool = False

    @property
    def deadline(self) -> float:
        return self.queued + self.margin_seconds


@dataclass
class History:
    #: Those of the radio's thread, end to end.
    spans: list[Span] = field(default_factory=list)
    chores: list[Span] = field(default_factory=list)
    faults: list[Span] = field(default_factory=list)
    #: By radio time.
    bursts: dict[int, QueuedBurst] = field(default_factory=dict)
    #: The process's time, and the cell's in samples, since the node last lacked a beacon.
    clock_readings: list[tuple[float, int]] = field(default_factory=list)

    def longest_before(self, burst: QueuedBurst) -> Span | None:
        """Up to its deadline, from when the node last had time to spare: a stall also delays the
        slots that follow it."""
        stop = burst.deadline if math.isfinite(burst.margin_seconds) else burst.queued
        work = []
        for span in reversed(self.spans):
            if span.start < stop and span.name != WAITING:
                work.append(span)
            elif span.stop <= burst.queued and span.details.get("in_time"):
                break
        return max(work, key=lambda span: min(span.stop, stop) - span.start, default=None)


def history_of(entries: Iterable[Entry], nodes: Sequence[str]) -> History:
    """`nodes` are the cell's, in the order of its file."""
    entries = list(entries)
    # Samples always take a while to reach the host. Only the rest counts as waking late.
    overdue = [seconds for kind, _, _, seconds in entries if kind < len(ACTIVITIES)]
    transport_seconds = max(min(filter(math.isfinite, overdue), default=0.0), 0.0)
    history = History()
    current: Span | None = None
    slot = None
    for kind, wall, number, seconds in entries:
        if kind < len(ACTIVITIES):
            if current:
                history.spans += _ended(current, wall, seconds - transport_seconds)
            if kind == timeline.WAITING:
                slot = None if number == UNKNOWN else number
            is_rendering = kind == timeline.RENDERING and number < len(nodes)
            name = f"rendering for {nodes[number]}" if is_rendering else ACTIVITIES[kind]
            current = Span(name, wall, wall, slot, {})
        elif kind == timeline.CLOCK and number == UNKNOWN:
            history.clock_readings.clear()
        elif kind == timeline.CLOCK:
            history.clock_readings.append((wall - seconds, number))
        elif kind == timeline.BURST:
            history.bursts[number] = QueuedBurst(wall, slot, seconds)
        elif kind == timeline.CHORE:
            history.chores.append(Span("planning", wall, wall + seconds, slot, {}))
        else:
            event = EVENT_KINDS[kind - timeline.FIRST_EVENT]
            history.faults.append(Span(f"radio_{event}", wall, wall, slot, {"sample": number}))
            if event == "late" and number in history.bursts:
                history.bursts[number].is_late = True
    return history


def _ended(span: Span, stop: float, overdue_seconds: float) -> list[Span]:
    """A wait is cut in two where its samples were due. In lockstep that is never."""
    if span.name != WAITING or math.isnan(overdue_seconds):
        return [span._replace(stop=stop)]
    due = stop - overdue_seconds
    if due <= span.start:
        return [span._replace(name="fetching overdue samples", stop=stop)]
    wait = span._replace(stop=min(due, stop), details={"in_time": True})
    return [wait, span._replace(name=WAKING_LATE, start=due, stop=stop)] if due < stop else [wait]
