"""An end node takes from a broadcast only what the far end really sent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from basestation.timetable import share_frame
from common.config.schema import Config
from common.control.messages import Leg, Plan, Role
from common.fec.blocks import Coder
from common.link.blocks import MAX_AGE_FRAMES, MAX_BLOCKS, Ends, Tag, masks_of
from common.node.end import End
from common.node.meter import Meter
from common.phy.clock import FrameClock
from common.phy.layout import Layout
from common.phy.mcs import parse_mcs

EPOCH, LAYOUT = 9, Layout(Config())
RATES = tuple(
    (leg, parse_mcs("bpsk-1/4"), (0.0,) * len(leg.senders))
    for leg in (Leg.COLLISION, Leg.BROADCAST)
)
PLAN = Plan(
    epoch=EPOCH,
    number=1,
    replaces=0,
    ue="u1",
    relay="r1",
    strategy="pnc-b",
    advance_samples=0,
    **share_frame(LAYOUT, RATES, "convolutional", 4000)._asdict(),
)


class Exchange:
    """The base station has sent its block, and the relay's answer is due in the next frame."""

    def __init__(self, frame=2**32 - 3):
        self.clock, self.rng = FrameClock(50_000, 380), np.random.default_rng(0)
        self.clock.frame = frame
        self.end = End(Role.BASESTATION, LAYOUT, self.clock, Meter())
        self.end.send(PLAN, self, 0)
        self.frame = frame + LAYOUT.horizon_frames
        self.clock.frame = self.frame + 1
        self.own = self.sealed(self.payload, Ends.BASESTATION, self.frame)
        self.theirs = self.sealed(self.payload[::-1], Ends.UE, self.frame)

    def fill(self, payloads, now):
        payloads[:] = self.payload = self.rng.integers(0, 256, payloads.shape[1], np.uint8)
        return True

    def sealed(self, payload, ends, frame):
        coder = Coder(np.append(payload, np.zeros(4, np.uint8))[None])
        coder.seal(masks_of(EPOCH, frame).of(ends, 1))
        return coder.blocks[0]

    def open(self, ends, block, age=1, epoch=EPOCH):
        tagged = np.frombuffer(Tag(ends, age, 0).pack() + block.tobytes(), np.uint8)
        return [payload.tobytes() for payload in self.end.open(epoch, tagged[None])]


def test_an_xor_and_a_lone_block_both_give_the_far_ends_data():
    x = Exchange()
    assert x.open(Ends.BOTH, x.own ^ x.theirs) == [x.theirs[:-4].tobytes()]
    assert x.open(Ends.UE, x.theirs) == [x.theirs[:-4].tobytes()]


@pytest.mark.parametrize("claimed", list(Ends))
def test_silence_and_ones_own_block_give_nothing(claimed):
    x = Exchange()
    assert x.open(claimed, np.zeros_like(x.own)) == x.open(claimed, x.own) == []


def test_a_lone_block_does_not_pass_as_an_xor_nor_the_reverse():
    x = Exchange()
    assert x.open(Ends.BOTH, x.theirs) == x.open(Ends.UE, x.own ^ x.theirs) == []


def test_a_stale_block_gives_nothing():
    x = Exchange()
    assert x.open(Ends.BOTH, x.own ^ x.theirs, epoch=EPOCH + 1) == []
    x.clock.frame += 1
    assert x.open(Ends.BOTH, x.own ^ x.theirs) == []
    assert x.open(Ends.BOTH, x.own ^ x.theirs, age=2) != []


def test_an_xor_is_dropped_once_ones_own_block_is_gone():
    x = Exchange()
    x.end.forget()
    assert x.open(Ends.BOTH, x.own ^ x.theirs) == []
    assert x.end.status() == {"good": 1, "failed": 0, "orphaned": 1}


@given(st.binary(min_size=47, max_size=47))
def test_garbage_gives_nothing(data):
    end = End(Role.UE, LAYOUT, FrameClock(50_000, 380), Meter())
    assert end.open(EPOCH, np.frombuffer(data, np.uint8)[None]) == []


@given(st.integers(0, 65535), st.integers(0, 2**40), st.integers(0, MAX_BLOCKS - 1))
def test_no_two_kinds_of_block_share_a_mask(epoch, frame, position):
    assert len({0, *(masks_of(epoch, frame).at(ends, position) for ends in Ends)}) == 5


@given(st.integers(0, 3), st.integers(0, MAX_AGE_FRAMES), st.integers(0, MAX_BLOCKS - 1))
def test_a_tag_survives_packing(ends, age, position):
    assert Tag.unpack(Tag(ends, age, position).pack()) == (ends, age, position)
