"""The control field: a few bytes that each sender puts before its blocks, at a sturdier rate.

It never collides, so the relay can read both ends'. docs/air-format.md gives the layout.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain
from typing import NamedTuple

from common.fec.blocks import CHECK_BYTES
from common.mac.plan import Leg, Role

#: Blocks are numbered for each receiver, and the numbers wrap here on the air.
NUMBERS = 1 << 16
MAX_TRANSMISSIONS = 8
HEARD_FRAMES = 8
RECEIPT_FRAMES = 1 << 8
#: The count, and the check.
LEAST_CONTROL_BYTES = 2 + CHECK_BYTES

_COUNT_BITS, _STREAM_BITS, _NUMBER_BITS, _TRANSMISSION_BITS = 12, 8, 16, 3
_HOLD_BACK_BITS, _RECEIPT_FRAME_BITS = 6, 8
_MOST_HOLD_BACK = (1 << _HOLD_BACK_BITS) - 1
_REPORT_BITS = 5
#: What each value of a queue report stands for: no report, nothing wanted, and then half octaves.
_REPORTED_BYTES = (None, 0, *(round(2 ** (step / 2)) for step in range(8, 38)))


class Header(NamedTuple):
    """What each transmission in a burst is. A receiver needs that even if the block then fails.

    The lists have an *entry* for each, in the burst's order, in which repairs come last.
    """

    stream: int  # 1 to 255. Another value means another sender, or a restart.
    bases: list[int]  # For each receiver: no block before this one will be sent again.
    transmissions: list[int]  # 0 for a block's first. A later one is another part of its codeword.
    ranks: list[list[int]]  # For each receiver: 1 + the number less the base; 0 if not for that.


#: What the relay made of one frame of an end's blocks: that frame modulo RECEIPT_FRAMES, and a
#: number whose bit i is set if it did not take the block at position i.
Receipt = tuple[int, int]


class Advice(NamedTuple):
    """From the relay to an end, on that end's own blocks."""

    hold_back: int  # How many fewer it should send, because the relay's queue is long.
    receipts: list[Receipt]


class Feedback(NamedTuple):
    """Which of a stream's blocks an end has."""

    stream: int
    frame: int  # The last that it has listened to, modulo NUMBERS.
    heard: int  # Bit i is set if it read a header i frames before that.
    base: int  # It has all before this one, which it lacks.
    later: int  # Bit i is set if it has block base + 1 + i.


class Control(NamedTuple):
    #: The blocks that are sent, or a header's entries. The burst's other slots have only pilots.
    used: int
    header: Header | None = None
    advice: tuple[Advice, ...] = ()  # For each receiver.
    feedback: Feedback | None = None
    #: The queue report: how much the UE would like to send in each of its turns.
    wanted_bytes: int | None = None


_NO_FEEDBACK, _NO_RECEIPT = Feedback(0, 0, 0, 0, 0), (0, 0)


@dataclass(frozen=True)
class ControlFormat:
    leg: Leg
    entries: int  # The most blocks, or entries of the header.
    window: int  # How far a block's number may be past its receiver's base.
    has_feedback: bool
    receipts: int = 0  # For each receiver. With none, there is no advice at all.
    receipt_blocks: int = 0

    @cached_property
    def receivers(self) -> int:
        """How many ends the header is for. A hop to the relay has none."""
        return 0 if self.leg.is_uplink else len(self.leg.receivers)

    @cached_property
    def has_queue_report(self) -> bool:
        return Role.UE in self.leg.senders or Role.BASESTATION in self.leg.receivers

    @cached_property
    def size(self) -> int:
        """In bytes, with its check."""
        bits = sum(self._leading_widths) + self.entries * sum(self._entry_widths)
        return (bits + 7) // 8 + CHECK_BYTES

    def pack(self, control: Control) -> bytes:
        """Without the check."""
        used, header, advice, feedback, wanted_bytes = control
        values = [used]
        if self.has_queue_report:
            values.append(_report_of(wanted_bytes))
        if self.has_feedback:
            values += feedback or _NO_FEEDBACK
        for hold_back, receipts in advice if self.receipts else ():
            values.append(min(hold_back, _MOST_HOLD_BACK))
            values += chain(*([_NO_RECEIPT] * self.receipts + receipts)[-self.receipts :])
        if header:
            values += header.stream, *header.bases
            values += chain(*zip(header.transmissions, *header.ranks, strict=True))
        fields = zip(values, self._fields, strict=False)
        number = sum([(value & mask) << shift for value, (shift, mask) in fields])
        return number.to_bytes(self.size - CHECK_BYTES, "little")

    def unpack(self, data: bytes) -> Control:
        number = int.from_bytes(data, "little")
        values = [number >> shift & mask for shift, mask in self._fields]
        used, at = min(values[0], self.entries), 1
        header, advice, feedback = None, [], None
        wanted_bytes = _REPORTED_BYTES[values[at]] if self.has_queue_report else None
        at += self.has_queue_report
        if self.has_feedback:
            start, at = at, at + len(_NO_FEEDBACK)
            if values[start] != _NO_FEEDBACK.stream:
                feedback = Feedback(*values[start:at])
        for _ in range(self.receivers if self.receipts else 0):
            start, at = at, at + 1 + 2 * self.receipts
            receipts = zip(values[start + 1 : at : 2], values[start + 2 : at : 2], strict=True)
            advice.append(Advice(values[start], list(receipts)))
        if self.receivers:
            columns = 1 + self.receivers
            stream, *bases = values[at : at + columns]
            entries = values[at + columns : at + columns + used * columns]
            transmissions, *ranks = [entries[column::columns] for column in range(columns)]
            header = Header(stream, bases, transmissions, ranks)
        return Control(used, header, tuple(advice), feedback, wanted_bytes)

    @cached_property
    def _fields(self) -> list[tuple[int, int]]:
        """The shift and the mask of each, in one number that has the first of them lowest."""
        widths = self._leading_widths + self.entries * self._entry_widths
        masks = [(1 << width) - 1 for width in widths]
        return list(zip(accumulate(widths, initial=0), masks, strict=False))

    @property
    def _leading_widths(self) -> list[int]:
        """Of the fields before the header's entries."""
        widths = [_COUNT_BITS, *self.has_queue_report * [_REPORT_BITS]]
        if self.has_feedback:
            widths += _STREAM_BITS, _NUMBER_BITS, HEARD_FRAMES, _NUMBER_BITS, self.window
        if self.receipts:
            receipt = [_RECEIPT_FRAME_BITS, self.receipt_blocks]
            widths += self.receivers * [_HOLD_BACK_BITS, *self.receipts * receipt]
        if self.receivers:
            widths += _STREAM_BITS, *self.receivers * [_NUMBER_BITS]
        return widths

    @property
    def _entry_widths(self) -> list[int]:
        ranks = self.receivers * [self.window.bit_length()]
        return [_TRANSMISSION_BITS, *ranks] if ranks else []


def _report_of(wanted_bytes: int | None) -> int:
    if not wanted_bytes:
        return _REPORTED_BYTES.index(wanted_bytes)
    return min(max(round(2 * math.log2(wanted_bytes)) - 6, 2), len(_REPORTED_BYTES) - 1)
