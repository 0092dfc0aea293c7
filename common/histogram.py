"""Percentiles of any number of durations, in bounded memory."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from itertools import accumulate
from typing import Any, Self

_BINS_PER_OCTAVE = 48  # Steps of 1.5%.


class Histogram:
    """Of microseconds. A value counts as its bin's upper edge, so no percentile is too low."""

    def __init__(self, counts: Mapping[int, int] | None = None, longest_us: float = 0.0) -> None:
        self._counts = Counter(counts)
        self._longest_us = longest_us

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        return cls(dict(zip(fields["bins"], fields["counts"], strict=True)), fields["max"])

    def to_json(self) -> dict[str, Any]:
        """Bin n holds the values up to 2^(n/48)."""
        bins = sorted(self._counts)
        counts = [self._counts[index] for index in bins]
        return {"bins": bins, "counts": counts, "max": round(self._longest_us, 1)}

    @property
    def total(self) -> int:
        return self._counts.total()

    def add(self, microseconds: float, count: int = 1) -> None:
        octaves = math.log2(microseconds) if microseconds > 1 else 0
        self._counts[math.ceil(octaves * _BINS_PER_OCTAVE)] += count
        if microseconds > self._longest_us:
            self._longest_us = microseconds

    def steps(self) -> list[tuple[float, int]]:
        """Each value, rising, and how often it came."""
        return [(self._value(index), count) for index, count in sorted(self._counts.items())]

    def percentile(self, share: float) -> float | None:
        """The least value that this share of all don't exceed; None if there are none."""
        bins = sorted(self._counts)
        seen = list(accumulate(map(self._counts.__getitem__, bins)))
        place = bisect_left(seen, share * self.total)
        return self._value(bins[place]) if place < len(bins) else None

    def _value(self, index: int) -> float:
        return min(math.pow(2, index / _BINS_PER_OCTAVE), self._longest_us)

    def __add__(self, other: "Histogram") -> "Histogram":
        return Histogram(self._counts + other._counts, max(self._longest_us, other._longest_us))

    def __sub__(self, earlier: "Histogram") -> "Histogram":
        """What has been added since an earlier copy."""
        return Histogram(self._counts - earlier._counts, self._longest_us)
