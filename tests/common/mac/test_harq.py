"""A sender and two receivers, joined by a broadcast and feedback that both lose things."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.mac.control import NUMBERS
from common.mac.harq_receiver import HarqReceiver
from common.mac.harq_sender import HarqSender, Room
from common.phy.waveform import REPAIRS_A_BLOCK

BS, UE, BOTH = 1, 2, 3
SIZE, WINDOW = 8, 64
BROADCAST = Room(BOTH, slots=6, entries=9, block_bytes=SIZE)


def block_for(end, count):
    """Each end has its own half, as in a tag, so an XOR shows what it holds."""
    return ((count + 1) << 32 * (end == BS)).to_bytes(SIZE)


class Hop:
    def __init__(self, seed=0, loss=0.0, rooms=(BROADCAST,)):
        self.random, self.loss, self.rooms = random.Random(seed), loss, rooms
        self.sender = HarqSender(seed, patience_turns=8)
        self.receivers = {end: HarqReceiver(1 << 20) for end in (BS, UE)}
        self.delivered, self.offered = {BS: [], UE: []}, {BS: 0, UE: 0}
        self.frame, self.headers, self._feedback = 0, [], []

    def offer(self, *ends):
        for end in ends:
            self.sender.add([block_for(end, self.offered[end])], end, self.frame)
            self.offered[end] += 1

    def step(self, frames=1):
        for _ in range(frames):
            self.frame += 1
            while self._feedback and self._feedback[0][0] <= self.frame:
                self.sender.on_feedback(*self._feedback.pop(0)[1:])
            taken = self.sender.take(self.rooms, WINDOW, self.frame)
            for room, (blocks, header) in zip(self.rooms, taken, strict=True):
                parts = sum(1 if t else REPAIRS_A_BLOCK for t in header.transmissions)
                assert parts <= room.slots * REPAIRS_A_BLOCK
                assert len(header.transmissions) <= room.entries
                self.headers.append(header)
                for column, end in enumerate([e for e in (BS, UE) if e & room.receivers]):
                    self._receive(end, column, blocks, header)
            for end, receiver in self.receivers.items():
                self.delivered[end] += [int.from_bytes(p) - 1 for p in receiver.take_payloads()]
                if (feedback := receiver.feedback(self.frame)) and not self._is_lost():
                    self._feedback.append((self.frame + 4, end, feedback))

    def settle(self, most_frames):
        """Until the sender holds no block, after which it can send nothing more."""
        for _ in range(most_frames):
            self.step()
            if not any(self.sender._lacking.values()):
                return

    def _is_lost(self):
        return self.random.random() < self.loss

    def _receive(self, end, column, blocks, header):
        receiver = self.receivers[end]
        if not header.transmissions or self._is_lost():
            return
        receiver.on_header(header.stream, header.bases[column] % NUMBERS, WINDOW, self.frame)
        start = 0 if end == BS else 4
        receiver.accept(
            {
                number: blocks[index * SIZE + start :][:4]
                for index, number in enumerate(receiver.lacking(header.ranks[column]))
                if number >= 0 and not self._is_lost()
            }
        )


LAYOUTS = [
    (BROADCAST,),
    (Room(UE, 3, 5, SIZE), Room(BS, 3, 5, SIZE)),
    (BROADCAST._replace(slots=1, entries=2), Room(UE, 5, 7, SIZE)),
]


@given(st.integers(0, 1000), st.sampled_from([0, 0.1, 0.6]), st.sampled_from(LAYOUTS))
def test_blocks_come_in_order_once_and_nearly_all(seed, loss, rooms):
    hop = Hop(seed, loss, rooms)
    for frame in range(30):
        hop.offer(*hop.random.choices([BS, UE], k=frame % 3))
        hop.step()
    hop.settle(120)
    hop.loss = 0
    hop.offer(BS, UE)
    hop.settle(100)
    for end, delivered in hop.delivered.items():
        assert delivered == sorted(set(delivered))
        assert delivered[-1] == hop.offered[end] - 1
        assert loss > 0.5 or len(delivered) == hop.offered[end]


def test_blocks_for_opposite_ends_share_a_slot_and_numbers_wrap():
    hop = Hop(rooms=(BROADCAST._replace(entries=6),))
    hop.sender._next_number = dict.fromkeys((BS, UE), NUMBERS - 20)
    for _ in range(10):
        hop.offer(*[BS, UE] * 6)
        hop.step()
    assert hop.delivered == {BS: list(range(60)), UE: list(range(60))}
    assert sum(len(header.transmissions) for header in hop.headers) == 60


@pytest.mark.parametrize(("hears_header", "transmissions"), [(True, [0, 1]), (False, [0, 0])])
def test_a_repair_is_more_parity_unless_nobody_heard_the_last(hears_header, transmissions):
    hop = Hop(rooms=(Room(UE, 1, 1, SIZE),))
    hop.offer(UE, UE)
    hop.step()

    def lose_blocks(end, column, blocks, header):
        if hears_header and header.transmissions:
            hop.receivers[UE].on_header(header.stream, header.bases[0], WINDOW, hop.frame)

    hop._receive = lose_blocks
    hop.step(6)
    assert [
        h.transmissions[0] for h in hop.headers if h.ranks[0] == [2 - h.bases[0]]
    ] == transmissions


def test_a_restarted_sender_releases_what_waited_and_is_followed():
    hop = Hop()
    receiver = hop.receivers[UE]
    receiver.on_header(200, 7, WINDOW, 0)
    receiver.accept({8: (99 + 1).to_bytes(4)})
    assert receiver.take_payloads() == []
    hop.offer(UE)
    hop.step()
    assert hop.delivered[UE] == [99, 0]
