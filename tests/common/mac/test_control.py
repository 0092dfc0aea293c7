import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.mac.control import (
    NUMBERS,
    Advice,
    Control,
    ControlFormat,
    Feedback,
    Header,
)
from common.mac.plan import Leg

FORMATS = st.builds(
    ControlFormat,
    entries=st.integers(0, 40),
    leg=st.sampled_from(Leg),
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
        entries = draw(st.randoms(use_true_random=True))  # Drawing each costs far more.
        transmissions, *ranks = (
            [entries.choice((0, most, entries.randint(0, most))) for _ in range(used)]
            for most in (7, *[layout.window] * layout.receivers)
        )
        header = Header(draw(BYTES), [draw(WORDS) for _ in ends], transmissions, ranks)
    if layout.has_feedback:
        later = st.integers(0, 2**layout.window - 1)
        feedback = draw(st.none() | st.builds(Feedback, BYTES, WORDS, BYTES, WORDS, later))
    receipt = st.tuples(BYTES, st.integers(0, 2**layout.receipt_blocks - 1))
    advice = tuple(
        Advice(draw(st.integers(0, 63)), [draw(receipt) for _ in range(layout.receipts)])
        for _ in ends
        if layout.receipts
    )
    control = Control(used, header, advice, feedback)
    packed = layout.pack(control)
    assert len(packed) == layout.size - 4
    assert layout.unpack(packed) == control
    assert int.from_bytes(packed, "little") % (1 << layout.entries.bit_length()) == used


@given(FORMATS, st.data())
def test_any_bytes_unpack_within_bounds(layout, data):
    control = layout.unpack(
        data.draw(st.binary(min_size=layout.size - 4, max_size=layout.size - 4))
    )
    assert control.used <= layout.entries
    assert not control.header or len(control.header.transmissions) == control.used


@given(st.integers(0, 300_000))
def test_a_queue_report_is_within_a_fifth_and_zero_only_for_nothing(wanted_bytes):
    layout = ControlFormat(Leg.COLLISION, 2, 4, has_feedback=True)
    heard = layout.unpack(layout.pack(Control(0, wanted_bytes=wanted_bytes))).wanted_bytes
    assert heard == pytest.approx(wanted_bytes and max(wanted_bytes, 16), rel=0.22)


def test_the_fields_are_laid_out_as_documented():
    layout = ControlFormat(Leg.BROADCAST, 2, 4, has_feedback=True, receipts=1, receipt_blocks=2)
    header = Header(9, [NUMBERS + 300, 7], [0, 5], [[1, 0], [4, 2]])
    advice = Advice(99, [(256 + 3, -2)]), Advice(1, [])
    fields = [(2, 12), (0, 5), (8, 8), (1000, 16), (3, 8), (50, 16), (6, 4)]
    fields += [(63, 6), (3, 8), (2, 2), (1, 6), (0, 8), (0, 2), (9, 8), (300, 16), (7, 16)]
    fields += [(0, 3), (1, 3), (4, 3), (5, 3), (0, 3), (2, 3)]
    bits = "".join(f"{value:0{width}b}" for value, width in reversed(fields))
    packed = layout.pack(Control(2, header, advice, Feedback(8, 1000, 3, 50, 6)))
    assert packed == int(bits, 2).to_bytes((len(bits) + 7) // 8, "little")
