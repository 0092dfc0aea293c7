"""The records in a block, read and written here by the manual's words."""

import struct

from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh64

from c_kernels.native import kernels
from common.link.counters import LinkCounters
from common.link.queues import MessageQueue
from common.link.seal import Check
from common.link.streams import Streams
from common.link.times import LinkTimes

OFFSETS = 1 << 28
FIRST_OFFSET = OFFSETS - 4096


def new_streams(*packets_by_stream):
    queues = [MessageQueue() for _ in range(4)]
    streams = Streams(queues, LinkCounters(), LinkTimes(0.01), probe_slots=50)
    for stream, packets in enumerate(packets_by_stream):
        for packet in packets:
            queues[stream].push(packet, 0)
        streams.on_queue_change(stream)
    return streams


def read(streams, body):
    return kernels.streams_read(streams.state, body, len(body), 0)


def data(start, content):
    """A body with one record of stream 0."""
    return (
        struct.pack(">BIH", 0, 1 << 30 | (FIRST_OFFSET + start) % OFFSETS, len(content)) + content
    )


def first_ack(body):
    """Stream 0's: the ranges that have arrived, and whether it is cut."""
    at = 1
    while (fields := struct.unpack_from(">IBBB", body, at))[0] >> 28 != 0b1100:
        assert fields[0] >> 30 == 3
        at += 7
    ranges = [(0, end := (fields[0] - FIRST_OFFSET) % OFFSETS)]
    for missing, arrived in struct.iter_unpack(">HH", body[at + 7 :][: 4 * (fields[3] % 128)]):
        ranges.append((end + missing, end := end + missing + arrived))
    return ranges, fields[3] >= 128


def test_a_block_is_laid_out_as_documented():
    streams = new_streams()
    streams.write(1, 60, 0)  # It acknowledges the new session.
    read(streams, data(0, b"abc") + data(19, bytes(32))[1:])
    streams.state.settled_burst = 4
    for stream, packet in enumerate([b"hi", bytes(range(100))]):
        streams._queues[stream].push(packet, 0)
        streams.on_queue_change(stream)
    (body,) = streams.write(1, 36, 0)
    assert body == bytes.fromhex(
        "e2  cffff003 04 7f 01 0010 0020  4ffff000 0004 0002 6869  9ffff000 0064 0001020304050607"
    )
    ids = b"sender..receiver"
    check = xxh64(body, seed=xxh64(b"pncb-link-3" + ids).intdigest()).digest()[:4]
    assert Check(outgoing=ids).close([body]) == [check + body]
    assert Check(incoming=ids).open([check + body]) == [body]
    assert Check(incoming=ids[::-1]).open([check + body]) == [None]


def test_the_xor_of_three_blocks_fails_the_check_as_it_would_not_a_crc():
    a, b, c = map(int.from_bytes, Check().close([bytes([n]) * 36 for n in (1, 2, 4)]))
    assert Check().open([(a ^ b ^ c).to_bytes(40)]) == [None]


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 9)), max_size=12),
    st.sampled_from([1, 20_000]),
    st.integers(36, 100),
)
def test_an_acknowledgement_names_what_has_come_or_says_where_it_was_cut(pieces, unit, size):
    streams, arrived = new_streams(), set()
    streams.write(1, 60, 0)
    read(streams, data(0, b""))
    for start, length in pieces:
        arrived.update(range(start, start + length))
        for piece in range(start, start + length):
            read(streams, data(piece * unit, b"\xfe" * unit))
    ranges, is_cut = first_ack(streams.write(1, size, 0)[0])
    known = ranges[-1][1] if is_cut else 10**9
    for piece in range(40):
        for byte in (piece * unit, piece * unit + unit - 1):
            is_named = any(start <= byte < end for start, end in ranges)
            assert is_named == (piece in arrived and byte < known)


@given(
    st.integers(1, 20),
    st.integers(36, 99),
    st.lists(st.lists(st.binary(max_size=300), max_size=3), max_size=4),
    st.randoms(use_true_random=True),
)
def test_packets_come_back_whole_from_blocks_in_any_order(count, size, packets, random):
    sender, receiver = new_streams(*packets), new_streams()
    bodies = [body for _ in range(300 // count) for body in sender.write(count, size, 0)]
    assert set(map(len, bodies)) == {size}
    random.shuffle(bodies)
    for body in bodies:
        read(receiver, body)
    for stream, sent in enumerate(packets):
        assert list(iter(lambda mask=1 << stream: receiver.pop(mask), None)) == sent
