from hashlib import blake2b
from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from common.link import wire
from common.link.packer import Packer
from common.link.ranges import Ranges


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
    check = blake2b(b"pncb-link-1" + ids + body, digest_size=4).digest()
    assert packer.seal(wire.Seal(ids)) == check + body
