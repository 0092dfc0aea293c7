"""Numbered test packets whose every byte can be checked, even after some have been lost.

    zero:1  flow:4  number:4  time sent, in microseconds:4  noise that follows from all those

No IP packet starts with a zero.
"""

from dataclasses import dataclass
from hashlib import shake_128
from struct import Struct

from xxhash import xxh64_digest

_HEAD = Struct(">xIII")
_HEAD_BYTES = _HEAD.size
#: Numbers and times wrap.
MODULUS = 1 << 32
#: A packet's noise is a hash of its head, and then the stretch of this that the hash picks.
_NOISE = shake_128(b"pncb test traffic").digest(2 << 16)


@dataclass(slots=True)
class Counts:
    messages: int = 0
    checked_bytes: int = 0
    #: In packets that nobody sent, that came twice or that came out of order.
    wrong_bytes: int = 0
    gaps: int = 0
    lost_in_gaps: int = 0
    lost_silently: int = 0


def flow_of(packet: bytes) -> int | None:
    """None if it is no test packet."""
    return _HEAD.unpack_from(packet)[0] if len(packet) > _HEAD_BYTES and not packet[0] else None


def is_intact(packet: bytes) -> bool:
    size = len(packet)
    return (
        size > _HEAD_BYTES and not packet[0] and packet == _with_noise(packet[:_HEAD_BYTES], size)
    )


def _with_noise(head: bytes, size_bytes: int) -> bytes:
    digest = xxh64_digest(head, size_bytes)
    start = digest[0] << 5 | digest[1] >> 3
    return (head + digest + _NOISE[start : start + size_bytes])[:size_bytes]


class CheckedStream:
    """One direction of one flow. Its two halves share nothing, and may be in two processes."""

    def __init__(self, flow: int) -> None:
        self.counts = Counts()
        #: The numbers of the next packet to be sent, and of the next to arrive.
        self.sent = self.expected = 0
        self._flow = flow
        self._after_gap = False

    def packet(self, size_bytes: int, time_us: int = 0) -> bytes:
        """The next one. Add one to `sent` once it has gone."""
        head = _HEAD.pack(self._flow, self.sent % MODULUS, time_us % MODULUS)
        return _with_noise(head, size_bytes)

    def on_gap(self) -> None:
        """The link says that some may be missing."""
        self.counts.gaps += 1
        self._after_gap = True

    def on_packet(self, packet: bytes) -> int | None:
        """The time that it bears, or None if it is wrong."""
        counts, size = self.counts, len(packet)
        flow, number, time_us = _HEAD.unpack_from(packet) if is_intact(packet) else (None, 0, 0)
        missing = (number - self.expected) % MODULUS
        if flow != self._flow or missing >= MODULUS // 2:
            counts.wrong_bytes += max(size, 1)
            return None
        if self._after_gap:
            counts.lost_in_gaps += missing
        elif missing:
            counts.lost_silently += missing
        counts.messages += 1
        counts.checked_bytes += size
        self.expected, self._after_gap = self.expected + missing + 1, False
        return int(time_us)
