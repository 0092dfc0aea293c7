from hypothesis import given
from hypothesis import strategies as st

from common.link.control import (
    NUMBERS,
    Advice,
    Control,
    ControlFormat,
    Entry,
    Feedback,
    Header,
    Receipt,
    used_blocks,
)

FORMATS = st.builds(
    ControlFormat,
    entries=st.integers(0, 40),
    receivers=st.integers(0, 2),
    window=st.integers(1, 300),
    has_feedback=st.booleans(),
    receipts=st.integers(0, 3),
    receipt_blocks=st.integers(0, 20),
)
WORDS, BYTES = st.integers(0, NUMBERS - 1), st.integers(1, 255)


@given(FORMATS, st.data())
def test_a_control_field_survives_packing(layout, data):
    draw, ends = data.draw, range(layout.receivers)
    used, header, feedback = draw(st.integers(0, layout.entries)), None, None
    if layout.receivers:
        bases = tuple(draw(st.integers(0, 60_000)) for _ in ends)
        numbers = st.tuples(*(st.none() | st.integers(b, b + layout.window - 1) for b in bases))
        entries = st.lists(
            st.builds(Entry, numbers, st.integers(0, 7)), min_size=used, max_size=used
        )
        header = Header(draw(BYTES), bases, draw(entries))
    if layout.has_feedback:
        later = st.integers(0, 2**layout.window - 1)
        feedback = draw(st.none() | st.builds(Feedback, BYTES, WORDS, BYTES, WORDS, later))
    receipt = st.builds(Receipt, BYTES, st.integers(0, 2**layout.receipt_blocks - 1))
    advice = tuple(
        Advice(draw(st.integers(0, 63)), [draw(receipt) for _ in range(layout.receipts)])
        for _ in ends
        if layout.receipts
    )
    control = Control(used, header, advice, feedback)
    packed = layout.pack(control)
    assert len(packed) == layout.size - 4
    assert layout.unpack(packed) == control
    assert used_blocks(packed, layout.entries) == used


@given(FORMATS, st.data())
def test_any_bytes_unpack_within_bounds(layout, data):
    control = layout.unpack(
        data.draw(st.binary(min_size=layout.size - 4, max_size=layout.size - 4))
    )
    assert control.used <= layout.entries
    assert not control.header or len(control.header.entries) == control.used
