"""The sending half of hybrid ARQ, on a hop to one end or both.

A block is kept until every end that it is for has it. An end that lacks it is sent more parity
rather than a copy, and adds that to what it heard before. So a lost broadcast costs only another
broadcast, and even that is not wasted. Whatever is given up here, the ends' own ARQ sends again.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from common.mac.blocks import MAX_AGE_FRAMES, Ends
from common.mac.control import HEARD_FRAMES, MAX_TRANSMISSIONS, NUMBERS, Feedback, Header
from common.phy.waveform import REPAIRS_A_BLOCK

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
    transmission: int = 0  # The next. An attempt that nobody heard is made again.
    unheard: int = 0  # The Ends that missed the last attempt altogether.
    sent_frame: int = -1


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
        self._due: list[_Parcel] = []
        self._turns: deque[tuple[int, list[_Parcel]]] = deque()  # The frame, and what it sent.
        self._next_number = dict.fromkeys(_EACH[_BOTH], 0)
        self._lacking: dict[int, dict[int, _Parcel]] = {end: {} for end in _EACH[_BOTH]}

    def unsent(self, receivers: int) -> int:
        """How many blocks wait for their first transmission to any of these ends."""
        return len([p for p in self._due if p.due & receivers and not p.attempts])

    def free_slots(self, room: Room, window: int) -> int:
        """How many new blocks the next burst to one end could take beside its repairs."""
        end = room.receivers
        due = [1 if p.transmission else REPAIRS_A_BLOCK for p in self._due if p.due & end]
        slots = min(room.slots - math.ceil(sum(due) / REPAIRS_A_BLOCK), room.entries - len(due))
        return max(0, min(slots, self._base(end) + window - self._next_number[end]))

    def add(self, blocks: list[bytes], receivers: int, frame: int) -> None:
        parcels = [_Parcel(block, frame, {}, receivers) for block in blocks]
        for end in _EACH[receivers]:
            lacking = self._lacking[end]
            for number, parcel in enumerate(parcels, self._next_number[end]):
                parcel.numbers[end], lacking[number] = number, parcel
            self._next_number[end] += len(parcels)
        self._due += parcels

    def on_feedback(self, end: int, feedback: Feedback) -> None:
        stream, frame, heard, base, later = feedback
        behind = (self._next_number[end] - base) % NUMBERS
        if stream != self._stream or behind >= NUMBERS // 2:
            return
        base = self._next_number[end] - behind
        for number, parcel in list(self._lacking[end].items()):
            if number < base or (later and number > base and later >> number - base - 1 & 1):
                self._forget(parcel, end)
            elif (
                not parcel.due & end
                and (age := (frame - parcel.sent_frame) % NUMBERS) < NUMBERS // 2
            ):
                if age < HEARD_FRAMES and not heard >> age & 1:
                    parcel.unheard |= end
                self._make_due(parcel, end)

    def take(self, rooms: Sequence[Room], window: int, frame: int) -> list[tuple[bytes, Header]]:
        """The blocks of each hop of this turn, end to end, and the header that names them."""
        self._time_out()
        self._review(rooms, frame)
        has_broadcast = _BOTH in [room.receivers for room in rooms]
        if has_broadcast:
            self._pair_up()
        bases = {end: self._base(end) for end in _EACH[_BOTH]}
        # The ends whose windows are full, and the first numbers that lie beyond.
        limits = {
            end: base + window
            for end, base in bases.items()
            if self._next_number[end] > base + window
        }
        self._turns.append((frame, []))
        taken = {}
        # A broadcast can carry any block, so the hops to one end choose first.
        for room in sorted(rooms):
            leaves_shared = has_broadcast and room.receivers != _BOTH
            chosen = self._choose(room, limits, leaves_shared)
            taken[room] = self._send(chosen, room, bases, frame)
        self._due = [parcel for parcel in self._due if parcel.due]
        return [taken[room] for room in rooms]

    def _base(self, end: int) -> int:
        return next(iter(self._lacking[end]), self._next_number[end])

    def _forget(self, parcel: _Parcel, end: int) -> None:
        del self._lacking[end][parcel.numbers.pop(end)]
        parcel.due &= ~end

    def _make_due(self, parcel: _Parcel, end: int) -> None:
        if not parcel.due and parcel not in self._due:
            self._due.append(parcel)
        parcel.due |= end

    def _time_out(self) -> None:
        if len(self._turns) > self._patience_turns:
            frame, parcels = self._turns.popleft()
            for parcel in parcels:
                for end in parcel.numbers if parcel.sent_frame == frame else ():
                    self._make_due(parcel, end)

    def _review(self, rooms: Sequence[Room], frame: int) -> None:
        """Give up what cannot arrive, and put the rest in order of age."""
        sizes = {end: room.block_bytes for room in rooms for end in _EACH[room.receivers]}
        oldest_frame = frame - MAX_AGE_FRAMES
        for parcel in self._due:
            if parcel.unheard and all(end & parcel.unheard for end in parcel.numbers):
                parcel.transmission, parcel.unheard = parcel.transmission - 1, 0
            is_spent = parcel.transmission >= MAX_TRANSMISSIONS or parcel.attempts >= _MAX_ATTEMPTS
            for end in _EACH[parcel.due]:
                if (
                    is_spent
                    or parcel.born_frame < oldest_frame
                    or sizes.get(end) != len(parcel.block)
                ):
                    self._forget(parcel, end)
        self._due.sort(key=attrgetter("born_frame"))

    def _pair_up(self) -> None:
        """Network coding: the XOR of a block for each end serves both. Their tags XOR too."""
        lone = [parcel for parcel in self._due if parcel.due != _BOTH and not parcel.attempts]
        if not lone:
            return
        one_way, other_way = ([p for p in lone if p.due == end] for end in _EACH[_BOTH])
        for pair in zip(one_way, other_way, strict=False):
            kept, merged = sorted(pair, key=attrgetter("born_frame"))
            if len(kept.block) != len(merged.block):
                return
            blocks = [np.frombuffer(parcel.block, np.uint8) for parcel in pair]
            kept.block, kept.due, merged.due = (blocks[0] ^ blocks[1]).tobytes(), _BOTH, 0
            end, number = merged.numbers.popitem()
            kept.numbers[end], self._lacking[end][number] = number, kept

    def _choose(self, room: Room, limits: dict[int, int], leaves_shared: bool) -> list[_Parcel]:
        """The oldest that fit: whole slots first, and then repairs."""
        whole: list[_Parcel] = []
        repairs: list[_Parcel] = []
        parts, entries = room.slots * REPAIRS_A_BLOCK, room.entries
        for parcel in self._due:
            if not parcel.due & room.receivers or len(parcel.block) != room.block_bytes:
                continue
            needed = 1 if parcel.transmission else REPAIRS_A_BLOCK
            if needed > parts or (leaves_shared and len(parcel.numbers) > 1):
                continue
            if limits and any(parcel.numbers.get(end, -1) >= limits[end] for end in limits):
                continue
            (repairs if parcel.transmission else whole).append(parcel)
            parts, entries = parts - needed, entries - 1
            if not (parts and entries):
                return whole + repairs
        # Room that would stay empty carries parity that may save a block its round trip.
        early = [p for p in repairs + whole if p.transmission + 1 < MAX_TRANSMISSIONS]
        return whole + repairs + early[: min(parts, entries)]

    def _send(
        self, chosen: list[_Parcel], room: Room, bases: dict[int, int], frame: int
    ) -> tuple[bytes, Header]:
        transmissions = []
        for parcel in chosen:
            transmissions.append(parcel.transmission)
            parcel.transmission += 1
            parcel.attempts += 1
            parcel.sent_frame, parcel.unheard = frame, 0
            parcel.due &= ~room.receivers
        self._turns[-1][1].extend(chosen)
        header = Header(self._stream, [], transmissions, [])
        for end in _EACH[room.receivers]:
            before = bases[end] - 1
            header.bases.append(bases[end])
            header.ranks.append([parcel.numbers.get(end, before) - before for parcel in chosen])
        return b"".join([parcel.block for parcel in chosen]), header
