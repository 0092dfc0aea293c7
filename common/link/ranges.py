"""Sets of byte offsets, kept as sorted half-open ranges."""

from bisect import bisect_left, bisect_right

Span = tuple[int, int]


class Ranges:
    def __init__(self) -> None:
        #: start, end, start, end...: strictly rising, so an odd index lies inside a range.
        self.edges: list[int] = []

    def add(self, start: int, end: int) -> None:
        self._set(start, end, outside=0)

    def remove(self, start: int, end: int) -> None:
        self._set(start, end, outside=1)

    def within(self, start: int, end: int) -> list[Span]:
        """The parts of the set that lie in [start, end)."""
        if start >= end:
            return []
        low, high = bisect_right(self.edges, start), bisect_left(self.edges, end)
        edges = [start] * (low & 1) + self.edges[low:high] + [end] * (high & 1)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def first_from(self, offset: int) -> Span | None:
        """The first part of the set at or after `offset`."""
        index = bisect_right(self.edges, offset)
        if index & 1:
            return offset, self.edges[index]
        return (self.edges[index], self.edges[index + 1]) if index < len(self.edges) else None

    def _set(self, start: int, end: int, outside: int) -> None:
        if start < end:
            low, high = bisect_left(self.edges, start), bisect_right(self.edges, end)
            self.edges[low:high] = [start] * (low & 1 == outside) + [end] * (high & 1 == outside)
