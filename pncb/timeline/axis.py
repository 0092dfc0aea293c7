"""Puts the clocks of all hosts on one axis: the cell's time, which the beacon gives."""

import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

#: A reading this far from the latest ones was interrupted, or is from before a restart.
_STRAY_SECONDS = 1e-3
#: Over less than this, the readings' scatter would pass for a drift.
_DRIFT_SECONDS = 1.0


class Alignment(NamedTuple):
    """From a process's clock to the axis. Drift counts from the time `since`."""

    source: str
    offset_seconds: float = 0.0
    drift: float = 0.0
    since: float = 0.0

    def seconds(self, wall: float) -> float:
        return wall + self.offset_seconds + self.drift * (wall - self.since)


def alignments(
    readings: Mapping[str, Sequence[tuple[float, float]]], calendar_offsets: Mapping[str, float]
) -> dict[str, Alignment]:
    """A reading pairs a process's time with the cell's, in seconds.

    The air has none, nor has a node in lockstep or without a beacon. It follows the first process
    that has, by the calendar: exactly on the same host, and else as well as the hosts agree.
    """
    known = {name: _fitted(pairs) for name, pairs in readings.items() if pairs}
    leader = next(iter(known or calendar_offsets))
    led = known.get(leader, Alignment("calendar"))

    def following(name: str) -> Alignment:
        shift = calendar_offsets[name] - calendar_offsets[leader]
        return Alignment("calendar", led.offset_seconds + shift, led.drift, led.since - shift)

    return {name: known.get(name) or following(name) for name in calendar_offsets}


def _fitted(readings: Sequence[tuple[float, float]]) -> Alignment:
    since = readings[-1][0]
    latest = statistics.median_low(cell - wall for wall, cell in readings[-5:])
    kept = [(wall, cell) for wall, cell in readings if abs(cell - wall - latest) < _STRAY_SECONDS]
    times, offsets = [wall - since for wall, _ in kept], [cell - wall for wall, cell in kept]
    if times[-1] - times[0] < _DRIFT_SECONDS:
        return Alignment("cell", latest)
    drift, offset_seconds = statistics.linear_regression(times, offsets)
    return Alignment("cell", offset_seconds, drift, since)
