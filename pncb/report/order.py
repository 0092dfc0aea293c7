"""The order in which a node wrote its lines, though its host's clock may have been set back.

Each file is cut into *stretches*, in which time never falls. Those that share a line are one.
Frame numbers tell which stretch follows which, then the order within a file, and only then the
clock. An *era* is a series of stretches that the clock alone can sort.
"""

import bisect
import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from pncb.report.timeline import frames_between


class Stamp(NamedTuple):
    """What tells when a line was written."""

    #: Counts the lines as they were read.
    place: int
    time: float
    event: str
    epoch: int | None
    frame: int | None


class FramePosition(NamedTuple):
    epoch: int
    frame: int

    def frames_to(self, other: "FramePosition | None") -> int:
        """Zero where the two cannot be compared."""
        return frames_between(self.frame, other.frame) if other and other.epoch == self.epoch else 0


@dataclass(eq=False)
class Stretch:
    #: The least and greatest `place` of each of its parts.
    places: list[tuple[int, int]]
    start_time: float
    end_time: float
    #: Its first `started`, `synced` or `stats` line.
    opening: Stamp | None = None
    first: FramePosition | None = None
    last: FramePosition | None = None
    followers: set["Stretch"] = field(default_factory=set)

    def opens_with(self, event: str) -> bool:
        return self.opening is not None and self.opening.event == event

    def add(self, stamp: Stamp) -> None:
        low, high = self.places[0]
        self.places[0] = min(low, stamp.place), max(high, stamp.place)
        self.end_time = stamp.time
        if self.opening is None and stamp.event in ("started", "synced", "stats"):
            self.opening = stamp
        if stamp.epoch is not None and stamp.frame is not None:
            self.last = FramePosition(stamp.epoch, stamp.frame)
            self.first = self.first or self.last

    def absorb(self, later: "Stretch") -> None:
        """Take in a stretch that overlaps this one, and starts no sooner."""
        self.places += later.places
        self.followers |= later.followers
        self.first = self.first or later.first
        self.opening = self.opening or later.opening
        if later.end_time > self.end_time:
            self.end_time, self.last = later.end_time, later.last or self.last


def stretches_of(stamps: Iterable[Stamp]) -> list[Stretch]:
    """From one node's lines in one file."""
    stretches: list[Stretch] = []
    for stamp in stamps:
        if not stretches or stamp.time < stretches[-1].end_time:
            stretches.append(Stretch([(stamp.place, stamp.place)], stamp.time, stamp.time))
        stretches[-1].add(stamp)
    for before, after in pairwise(stretches):
        if not _joined_backwards(before, after):
            before.followers.add(after)
    return stretches


def eras_of(stretches: list[Stretch], repeats: Iterable[tuple[int, int]]) -> list[list[Stretch]]:
    """From all of one node's stretches, and the pairs of places that hold the same line."""
    stretches = _merged(stretches, repeats)
    _link_by_frames(stretches)
    eras: list[list[Stretch]] = [[]]
    #: Of the present era: its latest time, and the stretches that must follow it but start sooner.
    end_time, set_back = 0.0, set[Stretch]()
    for stretch in _in_order(stretches):
        if stretch in set_back or (stretch.opens_with("started") and stretch.start_time < end_time):
            eras.append([])
            end_time, set_back = 0.0, set()
        eras[-1].append(stretch)
        end_time = max(end_time, stretch.end_time)
        set_back.update(f for f in stretch.followers if f.start_time < stretch.end_time)
    return eras


def _joined_backwards(before: Stretch, after: Stretch) -> bool:
    """As `cat log log.1` joins rotated files. Time then falls, though no clock was set back."""
    if before.last and (frames := before.last.frames_to(after.first)):
        return frames < 0
    if before.first and before.first.frames_to(after.first) < 0:
        return True
    epoch = after.opening.epoch if after.opening and after.opens_with("stats") else None
    if before.last and epoch not in (None, before.last.epoch):
        return True  # A node enters an epoch only by starting, or by finding the beacon.
    return before.opens_with("stats") and after.end_time <= before.start_time


def _merged(stretches: list[Stretch], repeats: Iterable[tuple[int, int]]) -> list[Stretch]:
    by_place = sorted(stretches, key=lambda stretch: stretch.places)
    starts = [stretch.places[0][0] for stretch in by_place]
    absorbed_by: dict[Stretch, Stretch] = {}

    def whole(stretch: Stretch) -> Stretch:
        while stretch in absorbed_by:
            stretch = absorbed_by[stretch]
        return stretch

    for pair in repeats:
        one, other = (whole(by_place[bisect.bisect(starts, place) - 1]) for place in pair)
        if one is not other:
            sooner, later = sorted((one, other), key=lambda stretch: stretch.start_time)
            sooner.absorb(later)
            absorbed_by[later] = sooner
    kept = [stretch for stretch in stretches if stretch not in absorbed_by]
    for stretch in kept:
        stretch.followers = {whole(follower) for follower in stretch.followers} - {stretch}
    return kept


def _link_by_frames(stretches: Sequence[Stretch]) -> None:
    """Each is followed by the next to take up its last epoch."""
    spans = sorted((s.first, s.last, n) for n, s in enumerate(stretches) if s.first and s.last)
    for _, last, number in spans:
        place = bisect.bisect(spans, (last, last, len(stretches)))
        if place < len(spans):
            first, _, follower = spans[place]
            if follower != number and first.epoch == last.epoch and last.frames_to(first) >= 0:
                stretches[number].followers.add(stretches[follower])


def _in_order(stretches: Sequence[Stretch]) -> Iterator[Stretch]:
    """Each after those that it follows. Where that is open, or goes in a circle, by the clock."""
    numbers = {stretch: number for number, stretch in enumerate(stretches)}
    awaited = dict.fromkeys(stretches, 0)
    for stretch in stretches:
        for follower in stretch.followers:
            awaited[follower] += 1
    queue = sorted((awaited[s] > 0, s.start_time, numbers[s]) for s in stretches)
    while queue:
        stretch = stretches[heapq.heappop(queue)[-1]]
        if awaited.pop(stretch, None) is None:
            continue
        yield stretch
        for follower in stretch.followers:
            if follower in awaited:
                awaited[follower] -= 1
                if not awaited[follower]:
                    heapq.heappush(queue, (False, follower.start_time, numbers[follower]))
