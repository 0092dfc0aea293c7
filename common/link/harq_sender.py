"""The sending half of hybrid ARQ, on a hop to one end or both.

A block is kept until every end that it is for has it. An end that lacks it is sent more parity
rather than a copy, and adds that to what it heard before. So a lost broadcast costs only another
broadcast, and even that is not wasted. Whatever is given up here, the ends' own ARQ sends again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from common.link.blocks import MAX_AGE_FRAMES, Ends
from common.link.control import (
    HEARD_FRAMES,
    MAX_TRANSMISSIONS,
    NUMBERS,
    REPAIRS_A_SLOT,
    Entry,
    Feedback,
    Header,
)

_MAX_ATTEMPTS = 12
#: The ends in a set of them, as plain integers, in the order of a hop's receivers.
_EACH = ((), (int(Ends.BASESTATION),), (int(Ends.UE),), (int(Ends.BASESTATION), int(Ends.UE)))
_BOTH = int(Ends.BOTH)


@dataclass(eq=False, slots=True)
class _Parcel:
    block: bytes  # With its tag.
    born_frame: int
    numbers: dict[int, int]  # By each end that still lacks it.
    due: int  # The Ends that it should be sent to now.
    attempts: int = 0
    transmissions: int = 0  # Less the attempts that nobody heard, which are made again.
    unheard: int = 0  # The Ends that missed the last attempt altogether.
    sent_frame: int = 0
    sent_turn: int = 0

    @property
    def next_transmission(self) -> int:
        return self.transmissions - all(end & self.unheard for end in self.numbers)

    @property
    def is_spent(self) -> bool:
        return self.attempts >= _MAX_ATTEMPTS or self.next_transmission >= MAX_TRANSMISSIONS

    @property
    def parts(self) -> int:
        """Of a slot, that it would take now."""
        return 1 if self.next_transmission else REPAIRS_A_SLOT


class Room(NamedTuple):
    """What one hop of a frame can take."""

    receivers: int  # As Ends.
    slots: int
    entries: int
    block_bytes: int  # With the tag.


class HarqSender:
    def __init__(self, first_frame: int, patience_turns: int) -> None:
        """A *turn* is one of this UE's frames. After so many with no feedback, a block is lost."""
        self._stream = 1 + first_frame % 255
        self._patience_turns = patience_turns
        self._turn = 0
        self._parcels: list[_Parcel] = []  # Oldest first.
        self._next_number = dict.fromkeys(_EACH[_BOTH], 0)
        self._lacking: dict[int, dict[int, _Parcel]] = {end: {} for end in _EACH[_BOTH]}

    def unsent(self, receivers: int) -> int:
        """How many blocks wait for their first transmission to any of these ends."""
        return sum([not parcel.attempts and parcel.due & receivers > 0 for parcel in self._parcels])

    def free_slots(self, room: Room, window: int) -> int:
        """How many new blocks the next burst to one end could take beside its repairs."""
        end = room.receivers
        due = [parcel.parts for parcel in self._parcels if parcel.due & end]
        slots = min(room.slots - math.ceil(sum(due) / REPAIRS_A_SLOT), room.entries - len(due))
        return max(0, min(slots, self._base(end) + window - self._next_number[end]))

    def add(self, block: bytes, receivers: int, frame: int) -> None:
        parcel = _Parcel(block, frame, {}, receivers)
        for end in _EACH[receivers]:
            parcel.numbers[end] = number = self._next_number[end]
            self._lacking[end][number] = parcel
            self._next_number[end] += 1
        self._parcels.append(parcel)

    def on_feedback(self, end: int, feedback: Feedback) -> None:
        newest = self._next_number[end]
        behind = (newest - feedback.base) % NUMBERS
        if feedback.stream != self._stream or behind >= NUMBERS // 2:
            return
        base, lacking = newest - behind, self._lacking[end]
        for number, parcel in list(lacking.items()):
            if not parcel.attempts:
                continue
            if number < base or (number > base and feedback.later >> number - base - 1 & 1):
                del lacking[number], parcel.numbers[end]
                parcel.due &= ~end
            elif (age := (feedback.frame - parcel.sent_frame) % NUMBERS) < NUMBERS // 2:
                parcel.due |= end
                if age < HEARD_FRAMES and not feedback.heard >> age & 1:
                    parcel.unheard |= end

    def take(self, rooms: Sequence[Room], window: int, frame: int) -> list[tuple[bytes, Header]]:
        """The blocks of each hop of this turn, end to end, and the header that names them."""
        self._turn += 1
        self._review(rooms, frame)
        if any(room.receivers == _BOTH for room in rooms):
            self._pair_up()
        bases = {end: self._base(end) for end in _EACH[_BOTH]}
        has_broadcast = any(room.receivers == _BOTH for room in rooms)
        taken = {}
        # A broadcast can carry any block, so the hops to one end choose first.
        for room in sorted(rooms):
            leaves_shared = has_broadcast and room.receivers != _BOTH
            chosen = self._choose(room, {end: bases[end] + window for end in bases}, leaves_shared)
            taken[room] = self._send(chosen, room, bases, frame)
        return [taken[room] for room in rooms]

    def _base(self, end: int) -> int:
        return next(iter(self._lacking[end]), self._next_number[end])

    def _review(self, rooms: Sequence[Room], frame: int) -> None:
        """Forget what has arrived, and give up what cannot."""
        sizes = {end: room.block_bytes for room in rooms for end in _EACH[room.receivers]}
        for parcel in self._parcels:
            is_overdue = self._turn - parcel.sent_turn > self._patience_turns
            for end, number in list(parcel.numbers.items()):
                if is_overdue:
                    parcel.due |= end
                if (
                    sizes.get(end) != len(parcel.block)
                    or frame - parcel.born_frame > MAX_AGE_FRAMES
                    or (parcel.due & end and parcel.is_spent)
                ):
                    del self._lacking[end][number], parcel.numbers[end]
                    parcel.due &= ~end
        self._parcels = [parcel for parcel in self._parcels if parcel.numbers]

    def _pair_up(self) -> None:
        """Network coding: the XOR of a block for each end serves both. Their tags XOR too."""
        new = [p for p in self._parcels if not p.attempts and len(p.numbers) == 1]
        one_way, other_way = ([p for p in new if p.due == end] for end in _EACH[_BOTH])
        for kept, merged in zip(one_way, other_way, strict=False):
            if len(kept.block) != len(merged.block):
                return
            blocks = [np.frombuffer(parcel.block, np.uint8) for parcel in (kept, merged)]
            kept.block, kept.due = (blocks[0] ^ blocks[1]).tobytes(), _BOTH
            kept.born_frame = min(kept.born_frame, merged.born_frame)
            end, number = merged.numbers.popitem()
            kept.numbers[end], self._lacking[end][number], merged.due = number, kept, 0

    def _choose(self, room: Room, limits: dict[int, int], leaves_shared: bool) -> list[_Parcel]:
        """The oldest that fit."""
        chosen, parts = [], room.slots * REPAIRS_A_SLOT
        for parcel in self._parcels:
            if not parcel.due & room.receivers or len(parcel.block) != room.block_bytes:
                continue
            if parcel.parts > parts or (leaves_shared and len(parcel.numbers) > 1):
                continue
            if all(number < limits[end] for end, number in parcel.numbers.items()):
                chosen.append(parcel)
                parts -= parcel.parts
                if not parts or len(chosen) == room.entries:
                    break
        # Room that would stay empty carries parity that may save a block its round trip.
        spare = min(parts, room.entries - len(chosen))
        early = [parcel for parcel in chosen if parcel.transmissions < MAX_TRANSMISSIONS - 1][
            :spare
        ]
        return sorted(chosen, key=lambda parcel: -parcel.parts) + early

    def _send(
        self, chosen: list[_Parcel], room: Room, bases: dict[int, int], frame: int
    ) -> tuple[bytes, Header]:
        ends, entries = _EACH[room.receivers], []
        for parcel in chosen:
            transmission = min(parcel.next_transmission, MAX_TRANSMISSIONS - 1)
            entries.append(Entry(tuple(map(parcel.numbers.get, ends)), transmission))
            parcel.transmissions, parcel.unheard = transmission + 1, 0
            parcel.attempts += 1
            parcel.sent_frame, parcel.sent_turn = frame, self._turn
            parcel.due &= ~room.receivers
        header = Header(self._stream, tuple([bases[end] for end in ends]), entries)
        return b"".join([parcel.block for parcel in chosen]), header
