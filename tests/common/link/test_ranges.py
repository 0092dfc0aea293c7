from hypothesis import given
from hypothesis import strategies as st

from common.link.ranges import Ranges

offsets = st.integers(0, 30)


@given(st.lists(st.tuples(st.booleans(), offsets, offsets)), offsets, offsets)
def test_ranges_act_as_a_set(changes, low, high):
    ranges, model = Ranges(), set()
    for add, start, end in changes:
        (ranges.add if add else ranges.remove)(start, end)
        (model.update if add else model.difference_update)(range(start, end))
    assert ranges.edges == sorted(set(ranges.edges))
    found = [offset for span in ranges.within(low, high) for offset in range(*span)]
    assert found == sorted(model & set(range(low, high)))
    assert ranges.first_from(low) == next(iter(ranges.within(low, 99)), None)
