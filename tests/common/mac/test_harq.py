"""A sender and two receivers, joined by control fields and blocks that get lost."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from c_kernels.native import ffi, kernels
from common.mac.control import ControlFormat, new_control
from common.mac.harq_receiver import HarqReceiver
from common.mac.harq_sender import Capacity, HarqSender, Uplink
from common.mac.plan import Leg

BS, UE, BOTH = 1, 2, 3
LEGS = {BS: Leg.RELAY_BS, UE: Leg.RELAY_UE, BOTH: Leg.BROADCAST}
SIZE, PARTS_A_PLACE = 8, 2
BROADCAST = Capacity(BOTH, places=6, entries=9, block_bytes=SIZE)


def block_for(end, count):
    """Each end has its own half, as in a tag, so an XOR shows what it holds."""
    return ((count + 1) << 32 * (end == BS)).to_bytes(SIZE)


class Hops:
    def __init__(self, seed=0, loss=0.0, hops=(BROADCAST,), slots_a_turn=1):
        self.random, self.loss, self.hops = random.Random(seed), loss, list(hops)
        self.sender = HarqSender(seed, patience_turns=8)
        self.receivers = {end: HarqReceiver(1 << 20) for end in (BS, UE)}
        self.delivered, self.offered = {BS: [], UE: []}, {BS: 0, UE: 0}
        self.slot, self.slots_a_turn, self.window = 0, slots_a_turn, 64
        self.loses_headers = self.loses_blocks = False
        #: Of each entry so far: its block, and its transmission.
        self.sent = []
        self._feedback = []

    def offer(self, *ends, sparse=False):
        for end in ends:
            self.sender.add(block_for(end, self.offered[end]), SIZE, end, sparse, self.slot)
            self.offered[end] += 1

    def step(self, turns=1):
        for _ in range(turns):
            self.slot += self.slots_a_turn
            while self._feedback and self._feedback[0][2] <= self.slot - 4 * self.slots_a_turn:
                end, control, slot = self._feedback.pop(0)
                self.sender.on_feedback(end, ffi.addressof(control, "feedback"), slot)
            for receiver in self.receivers.values():
                receiver.begin_turn()
            loads = self.sender.take(self.hops, self.window, self.slot)
            for hop, load in zip(self.hops, loads, strict=True):
                self._carry(hop, *load)
            layout = ControlFormat(Leg.COLLISION, 1, self.window, has_feedback=True)
            for end, receiver in self.receivers.items():
                field = layout.pack(0, feedback=receiver.feedback(self.window))
                layout.unpack(field, control := new_control())
                if not self._is_lost():
                    self._feedback.append((end, control, self.slot))

    def _is_lost(self):
        return self.random.random() < self.loss

    def _carry(self, hop, blocks, transmissions, header):
        assert sum(1 if t else PARTS_A_PLACE for t in transmissions) <= hop.places * PARTS_A_PLACE
        assert list(transmissions) == sorted(transmissions, key=bool)
        assert len(transmissions) <= hop.entries
        rows = [blocks[at : at + SIZE] for at in range(0, len(blocks), SIZE)]
        self.sent += zip(rows, transmissions, strict=True)
        layout = ControlFormat(LEGS[hop.receivers], hop.entries, self.window, has_feedback=False)
        layout.unpack(layout.pack(len(rows), header=header), control := new_control())
        for column, end in enumerate([e for e in (BS, UE) if e & hop.receivers]):
            if not rows or self.loses_headers or self._is_lost():
                continue
            _, numbers = self.receivers[end].on_header(control, column, self.window)
            got = {
                number: int.from_bytes(row[0 if end == BS else 4 :][:4]) - 1
                for number, row in zip(numbers, rows, strict=True)
                if number >= 0 and not (self.loses_blocks or self._is_lost())
            }
            self.receivers[end].accept(list(got))
            self.delivered[end] += got.values()


LAYOUTS = [
    (BROADCAST,),
    (Capacity(UE, 3, 5, SIZE), Capacity(BS, 3, 5, SIZE)),
    (BROADCAST._replace(places=1, entries=2), Capacity(UE, 5, 7, SIZE)),
]


@given(st.integers(0, 1000), st.sampled_from([0, 0.1, 0.6]), st.sampled_from(LAYOUTS))
def test_blocks_come_once_and_nearly_all(seed, loss, layout):
    hops = Hops(seed, loss, layout)
    for turn in range(30):
        hops.offer(*hops.random.choices([BS, UE], k=turn % 3), sparse=turn % 7 == 0)
        hops.step()
    hops.step(40)
    hops.loss = 0
    hops.offer(BS, UE)
    hops.step(40)
    for end, delivered in hops.delivered.items():
        assert len(delivered) == len(set(delivered))
        assert max(delivered) == hops.offered[end] - 1
        if loss < 0.5:
            assert len(delivered) == hops.receivers[end].state.awaited % 2**16 == hops.offered[end]


def test_blocks_for_opposite_ends_share_a_place_while_numbers_wrap_and_windows_change():
    hops = Hops(hops=(BROADCAST._replace(entries=6),))
    for turn in range(150):
        hops.window = (64, 200, 48)[turn // 50]
        hops.offer(*[BS, UE] * 6)
        hops.step()
    assert hops.delivered == {BS: list(range(900)), UE: list(range(900))}
    assert len(hops.sent) == 900


@pytest.mark.parametrize("slots_a_turn", [1, 12])
@pytest.mark.parametrize(
    ("loses", "places", "transmissions"),
    [("loses_blocks", 1, [0, 1]), ("loses_headers", 1, [0, 0]), ("loses_headers", 2, [0, 1, 0, 1])],
)
def test_a_repair_is_more_parity_unless_nobody_heard_the_last_turn(
    loses, places, transmissions, slots_a_turn
):
    hops = Hops(hops=(Capacity(UE, places, places, SIZE),), slots_a_turn=slots_a_turn)
    hops.offer(UE)
    hops.step()
    hops.offer(UE)
    setattr(hops, loses, True)
    hops.step(6)
    assert [t for block, t in hops.sent if block == block_for(UE, 1)] == transmissions


def test_a_block_waits_for_no_repair_but_is_not_settled_before_it():
    hops = Hops(hops=(Capacity(UE, 1, 1, SIZE),))
    state = hops.receivers[UE].state
    hops.offer(UE, UE)
    hops.loses_blocks = True
    hops.step()
    hops.loses_blocks, first = False, state.awaited
    hops.step()
    assert (hops.delivered[UE], state.awaited) == ([1], first)
    hops.step(4)
    assert (hops.delivered[UE], state.awaited) == ([1, 0], first + 2)


def test_a_sparse_block_passes_the_queue():
    hops = Hops(hops=(Capacity(UE, 2, 2, SIZE),))
    hops.offer(*[UE] * 9)
    hops.offer(UE, sparse=True)
    hops.step()
    assert hops.delivered[UE] == [9, 0]
    assert list(hops.sender.unsent) == [0, 8]


def test_a_new_sparse_block_goes_before_the_repair_of_an_earlier_one():
    hops = Hops(hops=(Capacity(UE, 1, 1, SIZE),))
    hops.offer(UE, sparse=True)
    hops.loses_blocks = True
    hops.step(4)
    hops.offer(UE, sparse=True)
    hops.loses_blocks = False
    hops.step(2)
    assert hops.sent[1:] == [(block_for(UE, 1), 0), (block_for(UE, 0), 1)]


@pytest.mark.parametrize("first_slot", [0, 1], ids=["the same stream by chance", "another"])
def test_a_restarted_sender_is_followed(first_slot):
    hops = Hops()
    hops.offer(*[UE] * 20)
    hops.step(10)
    hops.sender = HarqSender(first_slot, patience_turns=8)
    hops.offer(UE)
    hops.step(20)
    assert hops.delivered[UE] == list(range(21))


def test_the_relay_declines_bulk_and_halves_before_sparse_blocks_and_says_which():
    sender, advice = HarqSender(0, 8), ffi.new("Advice[2]")
    sender.add(bytes(SIZE), SIZE, UE, 0, 0)
    kernels.advice_begin_slot(advice, 5)
    uplink = Uplink(BOTH, 0, 6, [1, 0], most_queued=4, few_queued=1, block_bytes=SIZE)
    holds = [BS, BS, 0, BOTH, BOTH, BOTH]
    assert sender.forward(uplink, np.zeros((6, SIZE), np.uint8), holds, advice, 5) == 2
    layout = ControlFormat(Leg.BROADCAST, 6, 64, False, receipts=3, receipt_blocks=6)
    assert [layout.losses(advice + end) for end in range(2)] == [[(5, 0b100110)], [(5, 0b100111)]]
