"""Sets of byte offsets, kept as sorted half-open ranges."""

from bisect import bisect_left, bisect_right

Span = tuple[int, int]


class Ranges:
    def __init__(self) -> None:
        #: start, end, start, end...: strictly rising, so an odd index lies inside a range.
        self.edges: list[int] = []

    def add(self, start: int, end: int) -> None:
        self._set(start, end, inside=True)

    def remove(self, start: int, end: int) -> None:
        self._set(start, end, inside=False)

    def within(self, start: int, end: int) -> list[Span]:
        """The parts of the set that lie in [start, end)."""
        if start >= end:
            return []
        low, high = bisect_right(self.edges, start), bisect_left(self.edges, end)
        edges = self.edges[low:high]
        if _is_inside(low):
            edges.insert(0, start)
        if _is_inside(high):
            edges.append(end)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def first_from(self, offset: int) -> Span | None:
        """The first part of the set at or after `offset`."""
        index = bisect_right(self.edges, offset)
        if _is_inside(index):
            return offset, self.edges[index]
        return (self.edges[index], self.edges[index + 1]) if index < len(self.edges) else None

    def _set(self, start: int, end: int, *, inside: bool) -> None:
        """A boundary needs an edge only where what lies beyond it differs."""
        if start >= end:
            return
        low, high = bisect_left(self.edges, start), bisect_right(self.edges, end)
        edges = []
        if _is_inside(low) != inside:
            edges.append(start)
        if _is_inside(high) != inside:
            edges.append(end)
        self.edges[low:high] = edges


def _is_inside(edges_before: int) -> bool:
    return edges_before % 2 == 1
