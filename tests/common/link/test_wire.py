from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh64

from common.link import wire
from common.link.packer import Packer
from common.link.ranges import Ranges
from common.link.seal import Check


def as_set(edges):
    ranges = Ranges()
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        ranges.add(start, end)
    return ranges


@given(
    st.lists(st.tuples(st.integers(1, 200_000), st.integers(1, 200_000)), max_size=8),
    st.integers(wire.MIN_ACK_BYTES, 100),
)
def test_an_acknowledgement_is_whole_or_says_where_it_was_cut(steps, room):
    edges = list(accumulate(step for pair in steps for step in pair))
    record = wire.encode_ack(wire.Ack(2, 7, 9, 640, edges), room)
    ack = wire.decode_ack(record)
    assert len(record) <= room
    assert ack[:4] == (2, 7, 9, 640)
    known = ack.edges[-1] if ack.cut else 10**9
    assert as_set(ack.edges).within(0, known) == as_set(edges).within(0, known)


def test_a_block_is_laid_out_as_documented():
    packer = Packer(1, 36, 0x1_0005, wire.encode_ack(wire.Ack(1, 4, 0x100, 128, [16, 48]), 18))
    packer.put(0, wire.FIRST_OFFSET, b"\x00\x02hi")
    body = bytes.fromhex("0005 900e 0004 00000100 0002 0010 0020 400a fffff000 0002 6869")
    body = body.ljust(36, b"\0")
    ids = b"sender..receiver"
    check = xxh64(body, seed=xxh64(b"pncb-link-2" + ids).intdigest()).digest()[:4]
    assert Check(outgoing=ids).close(packer.padded_bodies()) == [check + body]
    assert Check(incoming=ids).open([check + body]) == [body]
    assert Check(incoming=ids[::-1]).open([check + body]) == [None]


def test_the_xor_of_three_blocks_fails_the_check_as_it_would_not_a_crc():
    a, b, c = map(int.from_bytes, Check().close([bytes([n]) * 36 for n in (1, 2, 4)]))
    assert Check().open([(a ^ b ^ c).to_bytes(40)]) == [None]


@given(st.integers(1, 20), st.integers(36, 99), st.lists(st.binary(max_size=400), max_size=4))
def test_bytes_come_back_as_one_run_however_many_blocks_they_span(count, size, packets):
    ack = wire.encode_ack(wire.Ack(1, 4, 0, 0, []), 18)
    packer, put = Packer(count, size, 5, ack), []
    for stream, packet in enumerate(packets):
        if room := packer.room:
            packer.put(stream, 1000, packet[:room])
            put.append((stream, 1000, packet[:room]))
            assert packer.room == 0 if len(packet) >= room else 0 <= packer.room < room
    bodies = packer.padded_bodies()
    assert list(map(len, bodies)) == [size] * count
    burst, runs, acks = wire.records(bodies)
    assert [(stream, offset, b"".join(parts)) for stream, offset, parts in runs] == put
    assert (burst, list(acks)) == (5, [(5, ack)])
