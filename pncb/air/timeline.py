"""Every node's bursts in one order, so that a window costs the same in a cell of any size."""

from bisect import bisect_left, insort
from operator import attrgetter

from pncb.air.station import SentBurst

_START = attrgetter("start_ticks")


class Timeline:
    def __init__(self) -> None:
        self._bursts: list[SentBurst] = []
        self._longest_ticks = 0

    def add(self, sent: SentBurst) -> None:
        insort(self._bursts, sent, key=_START)
        self._longest_ticks = max(self._longest_ticks, sent.stop_ticks - sent.start_ticks)

    def remove(self, sent: SentBurst) -> None:
        self._bursts.remove(sent)

    def forget_before(self, ticks: int) -> None:
        while self._bursts and self._bursts[0].stop_ticks < ticks:
            del self._bursts[0]

    def between(self, start_ticks: int, stop_ticks: int) -> list[SentBurst]:
        """Those that are leaving an antenna at some moment between these air times."""
        first = bisect_left(self._bursts, start_ticks - self._longest_ticks, key=_START)
        last = bisect_left(self._bursts, stop_ticks, first, key=_START)
        return [sent for sent in self._bursts[first:last] if sent.stop_ticks > start_ticks]
