"""An end takes from a broadcast only what the far end really sent."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.fec.blocks import Coder
from common.mac.blocks import MAX_AGE_FRAMES, MAX_BLOCKS, Ends, masks_of, read_tag, tagged
from common.mac.harq_receiver import HarqReceiver
from common.node.hop_reader import HopReader

EPOCH, FRAME = 9, 2**32 - 1


def tag_of(ends, frame, position):
    return tagged(ends, frame, position, b"-", 1)[0][:-1]


def sealed(seed, ends, frame=FRAME):
    coder = Coder(np.random.default_rng(seed).integers(0, 256, (1, 60), np.uint8))
    coder.seal(masks_of(EPOCH, frame).of(ends, 1))
    return coder.blocks[0]


OWN, THEIRS = sealed(0, Ends.BASESTATION), sealed(1, Ends.UE)


class Exchange:
    """The base station has sent its block, and the relay's answer comes in the next frame."""

    def __init__(self):
        self.reader = HopReader(Ends.BASESTATION)
        self.reader.remember(FRAME, OWN.tobytes(), len(OWN))

    def open(self, tag, block, epoch=EPOCH, now=FRAME + 1):
        tag = tag_of(tag, FRAME, 0) if isinstance(tag, int) else tag
        harq = HarqReceiver(0)
        self.reader._open(
            np.frombuffer(bytearray(tag + block.tobytes()), np.uint8)[None],
            {0: 0},
            harq,
            epoch,
            now,
        )
        return harq.take_payloads()


def test_an_xor_and_a_lone_block_both_give_the_far_ends_data():
    x = Exchange()
    assert x.open(Ends.BOTH, OWN ^ THEIRS) == x.open(Ends.UE, THEIRS) == [THEIRS[:-4].tobytes()]


def test_the_relay_may_xor_blocks_of_different_frames():
    earlier = sealed(2, Ends.UE, FRAME - 3)
    tags = (tag_of(Ends.BASESTATION, FRAME, 0), tag_of(Ends.UE, FRAME - 3, 0))
    tag = bytes(a ^ b for a, b in zip(*tags, strict=True))
    assert Exchange().open(tag, OWN ^ earlier) == [earlier[:-4].tobytes()]


@pytest.mark.parametrize("claimed", list(Ends))
def test_silence_and_ones_own_block_give_nothing(claimed):
    x = Exchange()
    assert x.open(claimed, np.zeros_like(OWN)) == x.open(claimed, OWN) == []


def test_a_lone_block_does_not_pass_as_an_xor_nor_the_reverse():
    x = Exchange()
    assert x.open(Ends.BOTH, THEIRS) == x.open(Ends.UE, OWN ^ THEIRS) == []


def test_a_stale_block_gives_nothing():
    x = Exchange()
    assert x.open(Ends.BOTH, OWN ^ THEIRS, epoch=EPOCH + 1) == []
    assert x.open(Ends.BOTH, OWN ^ THEIRS, now=FRAME + 600) == []
    assert x.open(Ends.BOTH, OWN ^ THEIRS, now=FRAME + MAX_AGE_FRAMES) != []


def test_an_xor_is_dropped_once_ones_own_block_is_gone():
    x = Exchange()
    x.reader.forget()
    assert x.open(Ends.BOTH, OWN ^ THEIRS) == []
    assert x.reader.counts["orphaned"] == 1


@given(st.binary(min_size=49, max_size=49))
def test_garbage_gives_nothing(data):
    assert Exchange().open(data[:5], np.frombuffer(data[5:], np.uint8)) == []


@given(st.integers(0, 65535), st.integers(0, 2**40), st.integers(0, MAX_BLOCKS - 1))
def test_no_two_kinds_of_block_share_a_mask(epoch, frame, position):
    assert len({0, *(masks_of(epoch, frame).at(ends, position) for ends in Ends)}) == 5


@given(
    st.integers(0, 3),
    st.integers(0, 2**33),
    st.integers(0, MAX_AGE_FRAMES),
    st.integers(0, MAX_BLOCKS - 1),
)
def test_a_tag_survives_packing(ends, frame, age, position):
    places = read_tag(int.from_bytes(tag_of(ends, frame, position)), frame + age)
    assert places == {end: (frame, position) for end in (1, 2) if end & ends}


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from(list(Ends)[1:]), st.integers(0, 1), st.integers(1, 4))))
def test_each_block_of_a_mixed_burst_meets_its_own_fate(runs):
    rng, reader, harq = np.random.default_rng(0), HopReader(Ends.BASESTATION), HarqReceiver(0)
    sent, count = {}, sum(length for *_, length in runs)
    for end, age in [(Ends.BASESTATION, 0), (Ends.UE, 0), (Ends.UE, 1)]:
        coder = Coder(rng.integers(0, 256, (count, 20), np.uint8))
        coder.seal(masks_of(EPOCH, FRAME - age).of(end, count))
        rows = b"".join(tagged(end, FRAME - age, 0, coder.blocks.tobytes(), 20))
        sent[end, age] = np.frombuffer(rows, np.uint8).reshape(count, 25)
    reader.remember(FRAME, sent[Ends.BASESTATION, 0][:, 5:].tobytes(), 20)
    rows, damaged, expected = np.zeros((count, 25), np.uint8), [], []
    for row, (ends, age) in enumerate(run[:2] for run in runs for _ in range(run[2])):
        if ends & Ends.BASESTATION:
            rows[row] ^= sent[Ends.BASESTATION, 0][row]
        if ends & Ends.UE:
            rows[row] ^= sent[Ends.UE, age][row]
        if rng.random() < 0.2:
            rows[row, rng.integers(5, 25)] ^= 1
            damaged.append(row)
        elif ends & Ends.UE:
            expected.append(sent[Ends.UE, age][row, 5:-4].tobytes())
    assert reader._open(rows, {row: row for row in range(count)}, harq, EPOCH, FRAME + 1) == damaged
    harq.accept(dict.fromkeys(damaged))
    assert harq.take_payloads() == expected
