import pytest
from hypothesis import given
from hypothesis import strategies as st

from c_kernels.native import ffi
from common.mac.control import NOTHING_WANTED, REPORTED_BYTES, ControlFormat, new_control, report_of
from common.mac.plan import Leg

FORMATS = st.builds(
    ControlFormat,
    leg=st.sampled_from(Leg),
    entries=st.integers(0, 40),
    window=st.integers(1, 300),
    has_feedback=st.booleans(),
    receipts=st.integers(0, 3),
    receipt_blocks=st.integers(0, 20),
)


def packed(layout, control):
    feedback, header = (ffi.addressof(control, part) for part in ("feedback", "header"))
    advice = control.advice + 0, control.advice + 1
    return layout.pack(control.used, control.sparse, control.report, feedback, *advice, header)


def unpacked(layout, field):
    layout.unpack(field, control := new_control())
    return control


@given(FORMATS, st.randoms(use_true_random=True))
def test_any_bytes_unpack_within_bounds_and_what_they_say_survives_packing(layout, random):
    control = unpacked(layout, random.randbytes(layout.size - 4))
    assert control.used <= layout.entries
    assert all(rank < layout.window for ranks in control.header.ranks for rank in ranks[0:40])
    again = unpacked(layout, packed(layout, control))
    assert ffi.buffer(again)[:] == ffi.buffer(control)[:]


def number_of(fields):
    bits = "".join(f"{value:0{width}b}" for value, width in reversed(fields))
    return int(bits, 2).to_bytes((len(bits) + 7) // 8, "little")


def test_a_field_to_the_relay_is_laid_out_as_documented():
    layout = ControlFormat(Leg.COLLISION, entries=3, window=32, has_feedback=True)
    feedback = {"stream": 8, "heard": 5, "base": 128 + 50, "later": [6, 1]}
    feedback = ffi.new("Feedback *", feedback | {"base_bits": 7, "later_bits": 16})
    fields = [(2, 2), (3, 2), (9, 5), (8, 4), (5, 4), (50, 7), (0x106, 16)]
    assert layout.pack(2, sparse=4, report=9, feedback=feedback) == number_of(fields)
    assert 8 * layout.size == 72


def test_a_broadcasts_field_is_laid_out_as_documented():
    layout = ControlFormat(Leg.BROADCAST, 2, 8, has_feedback=False, receipts=1, receipt_blocks=2)
    header = {
        "stream": 9,
        "bases": [32 + 30, 7],
        "transmissions": b"\0\5",
        "ranks": [[1, 0], [4, 2]],
    }
    advice = ffi.new("Advice[2]", [(99, [4], [b"\xfe"]), (1, [4], [b"\0"])])
    field = layout.pack(2, 0, 9, ffi.NULL, advice, advice + 1, ffi.new("Header *", header))
    fields = [(2, 2), (9, 5), (4, 7), (3, 2), (2, 2), (1, 2), (0, 2), (9, 4), (30, 5), (7, 5)]
    assert field == number_of([*fields, (0, 3), (1, 3), (4, 3), (5, 3), (0, 3), (2, 3)])
    control = unpacked(layout, field)
    assert [layout.losses(control.advice + end) for end in range(2)] == [[(3, 0b10)], []]


def test_feedback_from_a_narrower_format_is_not_passed_on():
    feedback = ffi.new("Feedback *", {"stream": 8, "base_bits": 7, "later_bits": 16})
    for window, stream in [(32, 8), (48, 0)]:
        layout = ControlFormat(Leg.RELAY_BS, 3, window, has_feedback=True)
        assert unpacked(layout, layout.pack(0, feedback=feedback)).feedback.stream == stream


def test_a_format_beyond_the_limits_and_a_short_field_are_refused():
    with pytest.raises(ValueError, match="no control field"):
        ControlFormat(Leg.BROADCAST, 5000, 32, has_feedback=False).pack(0)
    with pytest.raises(ValueError, match="too few"):
        unpacked(ControlFormat(Leg.BROADCAST, 5, 32, has_feedback=False), b"\0")


@given(st.integers(0, 300_000))
def test_a_queue_report_is_within_a_fifth_and_never_says_nothing(wanted_bytes):
    assert report_of(wanted_bytes) > NOTHING_WANTED
    assert REPORTED_BYTES[report_of(wanted_bytes)] == pytest.approx(max(wanted_bytes, 16), rel=0.22)
