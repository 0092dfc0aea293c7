"""Splits a run at its markers, each of which any number of nodes may have logged."""

import bisect
import math
from collections import defaultdict
from dataclasses import dataclass, field
from operator import attrgetter

from common.config.schema import AIR
from pncb.report.timeline import Timeline
from pncb.report.totals import NodeTotals

#: Nodes that log one text within this much air time have logged the same marker.
_SPREAD_SECONDS = 5.0
_START = attrgetter("start_seconds")


@dataclass
class Segment:
    """From one marker to the next. The first has no marker."""

    marker: str | None
    start_seconds: float
    #: For each node that logged the marker, its place among that node's markers.
    logged_by: dict[str, int] = field(default_factory=dict)
    totals: dict[str, NodeTotals] = field(default_factory=dict)


def find_segments(timeline: Timeline) -> list[Segment]:
    segments = [Segment(None, 0.0)]
    by_text: dict[str, list[Segment]] = defaultdict(list)
    # The air numbers no frames, so its markers can only join those of the nodes.
    for node in sorted(timeline.markers, key=lambda node: node == AIR):
        earliest = 0.0
        for place, (text, seconds) in enumerate(timeline.markers[node]):
            segment = _match(by_text[text], node, earliest, seconds)
            if segment is None:
                segment = Segment(text, max(earliest, seconds or 0.0))
                bisect.insort(by_text[text], segment, key=_START)
                segments.append(segment)
            segment.logged_by[node] = place
            earliest = segment.start_seconds
    return sorted(segments, key=_START)


def _match(
    segments: list[Segment], node: str, earliest: float, seconds: float | None
) -> Segment | None:
    """The nearest that this node has yet to log; the first, where its frame is unknown."""
    low, high = earliest, math.inf
    if seconds is not None:
        low, high = max(low, seconds - _SPREAD_SECONDS), seconds + _SPREAD_SECONDS
    indices = range(
        bisect.bisect_left(segments, low, key=_START), bisect.bisect(segments, high, key=_START)
    )
    free = (segments[index] for index in indices if node not in segments[index].logged_by)
    if seconds is None:
        return next(free, None)
    return min(free, key=lambda segment: abs(segment.start_seconds - seconds), default=None)
