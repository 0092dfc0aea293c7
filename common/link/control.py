"""The control field: a few bytes that each sender puts before its blocks, at a sturdier rate.

It never collides, so the relay can read both ends'. docs/air-format.md gives the layout.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from common.fec.blocks import CHECK_BYTES

#: Blocks are numbered for each receiver, and the numbers wrap here on the air.
NUMBERS = 1 << 16
#: A block's first transmission takes a whole slot of the burst, and each repair this part of one.
REPAIRS_A_SLOT = 2
MAX_TRANSMISSIONS = 8
HEARD_FRAMES = 8
RECEIPT_FRAMES = 1 << 8
#: The count, and the check.
LEAST_CONTROL_BYTES = 2 + CHECK_BYTES

_NO_STREAM = 0
_COUNT_BITS, _STREAM_BITS, _NUMBER_BITS, _TRANSMISSION_BITS = 12, 8, 16, 3
_HOLD_BACK_BITS, _RECEIPT_FRAME_BITS = 6, 8


class Entry(NamedTuple):
    """What one transmission in a burst is. A receiver needs that even if the block then fails."""

    numbers: tuple[int | None, ...]  # For each of the hop's receivers; None if it is not for that.
    transmission: int  # 0 for a block's first. Each later one is another part of its codeword.


class Header(NamedTuple):
    stream: int  # 1 to 255. Another value means another sender, or a restart.
    bases: tuple[int, ...]  # For each receiver: no block before this one will be sent again.
    entries: list[Entry]  # In the burst's order, in which repairs come last.


class Receipt(NamedTuple):
    """What the relay made of one frame of an end's blocks."""

    frame: int  # Modulo RECEIPT_FRAMES.
    lost: int  # Bit i is set if it did not take the block at position i.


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


class _Bits:
    """Fields of any width, the first of them lowest."""

    def __init__(self, value: int = 0) -> None:
        self.value, self.length = value, 0

    def put(self, field: int, width: int) -> None:
        self.value |= (field & (1 << width) - 1) << self.length
        self.length += width

    def take(self, width: int) -> int:
        field = self.value & (1 << width) - 1
        self.value >>= width
        return field


@dataclass(frozen=True)
class ControlFormat:
    entries: int  # The most blocks, or entries of the header.
    receivers: int  # How many ends the header is for. A hop to the relay has none.
    window: int  # How far a block's number may be past its receiver's base.
    has_feedback: bool
    receipts: int = 0  # For each receiver. With none, there is no advice at all.
    receipt_blocks: int = 0

    @cached_property
    def size(self) -> int:
        """In bytes, with its check."""
        bits = _COUNT_BITS
        if self.has_feedback:
            bits += _STREAM_BITS + 2 * _NUMBER_BITS + HEARD_FRAMES + self.window
        if self.receipts:
            receipt = _RECEIPT_FRAME_BITS + self.receipt_blocks
            bits += self.receivers * (_HOLD_BACK_BITS + self.receipts * receipt)
        if self.receivers:
            entry = _TRANSMISSION_BITS + self.receivers * self.window.bit_length()
            bits += _STREAM_BITS + self.receivers * _NUMBER_BITS + self.entries * entry
        return (bits + 7) // 8 + CHECK_BYTES

    def pack(self, control: Control) -> bytes:
        """Without the check."""
        bits = _Bits()
        bits.put(control.used, _COUNT_BITS)
        if self.has_feedback:
            feedback = control.feedback or Feedback(_NO_STREAM, 0, 0, 0, 0)
            for field, width in zip(feedback, self._feedback_widths, strict=True):
                bits.put(field, width)
        for hold_back, receipts in control.advice if self.receipts else ():
            bits.put(min(hold_back, (1 << _HOLD_BACK_BITS) - 1), _HOLD_BACK_BITS)
            for frame, lost in ([Receipt(0, 0)] * self.receipts + receipts)[-self.receipts :]:
                bits.put(frame, _RECEIPT_FRAME_BITS)
                bits.put(lost, self.receipt_blocks)
        if control.header:
            self._pack_header(control.header, bits)
        return bits.value.to_bytes(self.size - CHECK_BYTES, "little")

    def unpack(self, data: bytes) -> Control:
        bits, feedback = _Bits(int.from_bytes(data, "little")), None
        used = min(bits.take(_COUNT_BITS), self.entries)
        if self.has_feedback:
            feedback = Feedback(*[bits.take(width) for width in self._feedback_widths])
        advice = [self._unpack_advice(bits) for _ in range(self.receivers if self.receipts else 0)]
        header = self._unpack_header(bits, used) if self.receivers else None
        is_given = feedback and feedback.stream != _NO_STREAM
        return Control(used, header, tuple(advice), feedback if is_given else None)

    @property
    def _feedback_widths(self) -> tuple[int, ...]:
        return _STREAM_BITS, _NUMBER_BITS, HEARD_FRAMES, _NUMBER_BITS, self.window

    def _pack_header(self, header: Header, bits: _Bits) -> None:
        bits.put(header.stream, _STREAM_BITS)
        for base in header.bases:
            bits.put(base, _NUMBER_BITS)
        width = self.window.bit_length()
        for numbers, transmission in header.entries:
            entry, length = transmission, _TRANSMISSION_BITS
            for number, base in zip(numbers, header.bases, strict=True):
                if number is not None:
                    entry |= number - base + 1 << length
                length += width
            bits.put(entry, length)

    def _unpack_header(self, bits: _Bits, used: int) -> Header:
        stream = bits.take(_STREAM_BITS)
        bases = tuple([bits.take(_NUMBER_BITS) for _ in range(self.receivers)])
        width, entries = self.window.bit_length(), []
        # Without a call for each field, as there are some dozens in every frame.
        rest, mask = bits.value, (1 << width) - 1
        for _ in range(used):
            transmission, numbers = rest % MAX_TRANSMISSIONS, []
            rest >>= _TRANSMISSION_BITS
            for base in bases:
                numbers.append((base + (rest & mask) - 1) % NUMBERS if rest & mask else None)
                rest >>= width
            entries.append(Entry(tuple(numbers), transmission))
        return Header(stream, bases, entries)

    def _unpack_advice(self, bits: _Bits) -> Advice:
        hold_back = bits.take(_HOLD_BACK_BITS)
        receipts = [
            Receipt(bits.take(_RECEIPT_FRAME_BITS), bits.take(self.receipt_blocks))
            for _ in range(self.receipts)
        ]
        return Advice(hold_back, receipts)


def used_blocks(data: bytes, blocks: int) -> int:
    """Every control field starts with this, whatever its format."""
    return min(_Bits(int.from_bytes(data[:2], "little")).take(_COUNT_BITS), blocks)
