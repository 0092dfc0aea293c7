from hypothesis import given
from hypothesis import strategies as st

from common.link.ip import destination
from common.traffic.stream import MODULUS, CheckedStream


@given(st.integers(20, 2000), st.data())
def test_any_changed_bit_is_noticed(size_bytes, data):
    packet = bytearray(CheckedStream(7).packet(size_bytes, 123))
    assert len(packet) == size_bytes
    assert destination(bytes(packet)) is None
    assert CheckedStream(7).on_packet(bytes(packet)) == 123
    packet[data.draw(st.integers(0, size_bytes - 1))] ^= 1 << data.draw(st.integers(0, 7))
    assert CheckedStream(7).on_packet(bytes(packet)) is None


def test_numbers_wrap():
    sender, receiver = CheckedStream(1), CheckedStream(1)
    sender.sent = receiver.expected = MODULUS - 2
    for step in (1, 2, 1):
        assert receiver.on_packet(sender.packet(20)) == 0
        sender.sent += step
    assert (receiver.expected, receiver.counts.lost_silently) == (sender.sent, 1)
