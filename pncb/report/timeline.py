"""One axis of air time for all hosts, from frame numbers alone.

Each run of the base station has an epoch, and numbers its frames afresh. Epochs follow one another,
with as much time between them as a node that lived through the change has counted.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from common.config.schema import BASESTATION, CellSettings
from common.mac.beacon import FRAME_NUMBERS
from pncb.report.records import MarkerLine, ResetLine, StartedLine, StatsLine, SyncedLine, UsedLine

_DEFAULT_FRAME_SECONDS = CellSettings().frame_ms / 1e3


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
    #: A relay's or UE's last `stats` line before this epoch, and its first in it.
    bridge: tuple[StatsLine, StatsLine] | None = None


class Timeline:
    def __init__(self, logs: Mapping[str, Iterable[UsedLine]]) -> None:
        """From each node's lines in order, the base station's first."""
        #: The epoch that a node drew when it started, by the node and its wall time.
        self.epochs_begun: dict[tuple[str, float], int] = {}
        self.end_seconds = 0.0
        self._epochs: dict[int | None, _Epoch] = {}
        self._order: list[int] = []
        self._reset: tuple[int | None, int | None] = (None, None)
        markers = {node: self._survey(node, lines) for node, lines in logs.items()}
        for number in self._order:
            self._append_epoch(self._epochs[number])
        #: When the base station's counters were last reset.
        self.reset_seconds = self.seconds(*self._reset)
        #: The text and air time of each node's markers.
        self.markers = {
            node: [(line.text, self.seconds(epoch, line.frame)) for epoch, line in found]
            for node, found in markers.items()
        }

    def seconds(self, epoch: int | None, frame: int | None) -> float | None:
        known = self._epochs.get(epoch)
        if known is None or frame is None:
            return None
        frames = min(max(frames_between(known.anchor, frame), known.first), known.last)
        return known.start_seconds + (frames - known.first) * known.frame_seconds

    def frame_seconds(self, epoch: int | None) -> float:
        """Of the last epoch, where that one is unknown."""
        if not self._order:
            return _DEFAULT_FRAME_SECONDS
        return self._epochs.get(epoch, self._epochs[self._order[-1]]).frame_seconds

    def _survey(self, node: str, lines: Iterable[UsedLine]) -> list[tuple[int | None, MarkerLine]]:
        """Note the frames that the node saw in each epoch, and return its markers."""
        markers = []
        epoch: int | None = None
        start: StartedLine | None = None
        before: StatsLine | None = None
        visited: list[int] = []
        for line in lines:
            if isinstance(line, StartedLine):
                start, before = line, None
            elif isinstance(line, ResetLine):
                before = None
                if node == BASESTATION:
                    self._reset = epoch, line.frame
            elif isinstance(line, MarkerLine):
                markers.append((epoch, line))
            elif isinstance(line, StatsLine | SyncedLine):
                epoch = line.epoch
                if epoch is None or line.frame is None:
                    continue
                known = self._see(epoch, line.frame)
                known.frame_seconds = min(known.frame_seconds, _frame_seconds(line, start))
                if epoch not in visited[-1:]:
                    visited.append(epoch)
                    if start and start.frame is not None:
                        self._see(epoch, start.frame)
                        self.epochs_begun[node, start.time] = epoch
                if isinstance(line, StatsLine) and node != BASESTATION:
                    if before and before.epoch != epoch and not known.bridge:
                        known.bridge = before, line
                    before = line
        self._merge_order(visited)
        return markers

    def _see(self, number: int, frame: int) -> _Epoch:
        epoch = self._epochs.setdefault(number, _Epoch(frame))
        frames = frames_between(epoch.anchor, frame)
        epoch.first, epoch.last = min(epoch.first, frames), max(epoch.last, frames)
        return epoch

    def _merge_order(self, visited: list[int]) -> None:
        """A new epoch goes before the next one of this node's that has a place already."""
        place = len(self._order)
        for number in reversed(visited):
            if number in self._order:
                place = self._order.index(number)
            else:
                self._order.insert(place, number)

    def _append_epoch(self, epoch: _Epoch) -> None:
        if epoch.frame_seconds == math.inf:
            epoch.frame_seconds = _DEFAULT_FRAME_SECONDS
        start = self.end_seconds
        if epoch.bridge:
            before, after = epoch.bridge
            # The epoch still starts at zero, so `into` is counted from its start.
            left, into = (self.seconds(line.epoch, line.frame) for line in epoch.bridge)
            assert left is not None
            assert into is not None
            start = max(start, left + after.air_seconds - before.air_seconds - into)
        epoch.start_seconds = start
        self.end_seconds = start + (epoch.last - epoch.first) * epoch.frame_seconds


def _frame_seconds(line: StatsLine | SyncedLine, start: StartedLine | None) -> float:
    """Never too low: time spent searching for the beacon counts as air time, but not as frames."""
    if start and start.settings and start.settings.cell and start.settings.cell.frame_ms:
        return start.settings.cell.frame_ms / 1e3
    if isinstance(line, StatsLine) and line.air_seconds and line.frames:
        return line.air_seconds / (line.frames + line.skipped_frames)
    return math.inf
