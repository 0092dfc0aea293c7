from hypothesis import given
from hypothesis import strategies as st

from common.runtime.timeline import BURST, ENTRY, Timeline


@given(st.integers(2, 20), st.integers(0, 50), st.integers(1, 9), st.integers(0, 5))
def test_pages_give_the_latest_entries_without_a_gap_while_more_are_added(size, count, most, more):
    timeline, numbers = Timeline(size), iter(range(10**6))

    def add(count):
        for _ in range(count):
            timeline.add(BURST, next(numbers))

    add(count)
    read, before = [], None
    while (page := timeline.page(before, most))["entries"]:
        read[:0] = [number for _, _, number, _ in ENTRY.iter_unpack(page["entries"])]
        before = page["first"]
        add(more)
    assert read == list(range(count - len(read), count))
    assert len(read) >= min(count, size - 1, size - 1 if not more else 1)
