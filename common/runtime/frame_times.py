"""Percentiles of the time that frames take, in bounded memory."""

import bisect
import itertools
import math

_BINS_PER_OCTAVE = 24  # Steps of 3%.
_OCTAVES = 26  # From a microsecond to a minute.


class FrameTimes:
    def __init__(self) -> None:
        self._counts = [0] * (_BINS_PER_OCTAVE * _OCTAVES)
        self._worst_us = 0.0

    def add(self, seconds: float) -> None:
        microseconds = max(seconds * 1e6, 1.0)
        index = int(math.log2(microseconds) * _BINS_PER_OCTAVE)
        self._counts[min(index, len(self._counts) - 1)] += 1
        if microseconds > self._worst_us:
            self._worst_us = microseconds

    def summary_us(self) -> dict[str, float | None]:
        """A percentile is its bin's upper edge, so it is never too low."""
        totals = list(itertools.accumulate(self._counts))

        def percentile(share: float) -> float | None:
            edge = bisect.bisect_left(totals, share * totals[-1]) + 1
            edge_us = 2 ** (edge / _BINS_PER_OCTAVE) if edge < len(totals) else math.inf
            return round(min(edge_us, self._worst_us), 1) if totals[-1] else None

        return {"median": percentile(0.5), "p999": percentile(0.999), "worst": percentile(1.0)}
