"""Quantities over air time, in a fixed number of bins however long the run."""

from collections import defaultdict

import numpy as np

from common.link_model import Floats

_MAX_BINS = 400


class Series:
    """Ratios of sums, such as bits over seconds, each under a key."""

    def __init__(self, end_seconds: float) -> None:
        self._width = max(end_seconds, 1e-3) / _MAX_BINS
        self.edges: Floats = np.arange(_MAX_BINS + 1, dtype=np.float64) * self._width
        self._sums: dict[tuple[str, ...], dict[int, list[float]]] = defaultdict(dict)

    def add(
        self, key: tuple[str, ...], end: float | None, seconds: float, top: float, bottom: float
    ) -> None:
        """Spread both sums evenly over the `seconds` before `end`."""
        if end is None or not bottom:
            return
        stop = end / self._width
        start = stop - max(seconds / self._width, 1e-3)
        bins = self._sums[key]
        first, last = (min(max(int(x), 0), _MAX_BINS - 1) for x in (start + 1e-6, stop - 1e-6))
        for index in range(first, last + 1):
            share = (min(stop, index + 1) - max(start, index)) / (stop - start)
            sums = bins.setdefault(index, [0.0, 0.0])
            sums[0] += top * max(share, 1e-9)
            sums[1] += bottom * max(share, 1e-9)

    def names(self, kind: str) -> list[tuple[str, ...]]:
        """The rest of each key that starts with `kind`."""
        return sorted(key[1:] for key in self._sums if key[0] == kind)

    def values(self, *key: str) -> Floats:
        """NaN where nothing was logged."""
        values = np.full(_MAX_BINS, np.nan)
        for index, (top, bottom) in self._sums.get(key, {}).items():
            values[index] = top / bottom if bottom else np.nan
        return values
