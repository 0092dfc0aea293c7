"""What a process did in its last few seconds, kept in a ring for `pncb timeline`.

An entry is a kind, the time on CLOCK_MONOTONIC, a number and some seconds. An activity's entry
begins a span that lasts until the next activity's, so the spans of a thread never overlap.
"""

import math
import struct
import time
from typing import Any

VERSION = 1
ENTRY = struct.Struct("<Bdqf")
#: About three seconds of 1.5 ms slots.
RING_ENTRIES = 1 << 14
#: Copying and encoding these keeps the interpreter from the radio's thread for some microseconds.
PAGE_ENTRIES = 1 << 10
#: The number of an entry whose slot or cell time isn't known.
UNKNOWN = -1

# The kinds are plain integers, because looking a member up in an enum is a call.
ACTIVITIES = (
    *("waiting", "receiving", "applications", "sending", "handing to the radio"),
    *("plans and reports", "logging", "recording", "command", "garbage collection", "planning"),
    *("upkeep", "taking requests", "rendering"),
)
(
    WAITING,  # The number is the slot. The next activity's seconds tell how overdue its end was.
    RECEIVING,
    APPLICATIONS,
    SENDING,
    HANDING_OVER,
    MESSAGES,
    LOGGING,
    RECORDING,
    COMMAND,
    COLLECTING,
    PLANNING,
    UPKEEP,
    TAKING_REQUESTS,
    RENDERING,  # The number is the node's place in the cell file.
    # The others are marks, which end no span.
    CLOCK,  # The number is a time in the cell's samples, which was so many seconds ago.
    BURST,  # The number is its radio time, and the seconds are its margin.
    CHORE,  # On the other thread: it began at the entry's time, and took the seconds.
    FIRST_EVENT,  # Plus the place in EVENT_KINDS. The number is the radio time.
) = range(len(ACTIVITIES) + 4)


class Timeline:
    """One thread adds to it, and any may read."""

    def __init__(self, entries: int = RING_ENTRIES) -> None:
        self._entries = entries
        self._ring = bytearray(entries * ENTRY.size)
        self._added = 0
        #: Unlike the status's counter, it is never reset.
        self.late_bursts = 0

    def add(self, kind: int, number: int = 0, seconds: float = math.nan, wall: float = 0.0) -> None:
        """Without a `wall` time, it is now."""
        offset = self._added % self._entries * _ENTRY_BYTES
        _pack(self._ring, offset, kind, wall or _now(), number, seconds)
        self._added += 1

    def page(self, before: int | None, most: int | None = None) -> dict[str, Any]:
        """The latest entries, or those before the `first` of an earlier page. None are left once
        the ring has overwritten them."""
        stop = self._added if before is None else min(before, self._added)
        lap_start = max(stop - 1, 0) // self._entries * self._entries
        count = PAGE_ENTRIES if most is None else min(most, PAGE_ENTRIES)
        first = max(stop - count, lap_start)
        data = self._ring[(first - lap_start) * ENTRY.size : (stop - lap_start) * ENTRY.size]
        # The writer may have gone on meanwhile, and may have stored an entry but not counted it.
        overwritten = min(max(self._added + 1 - self._entries - first, 0), stop - first)
        return {
            "version": VERSION,
            "first": first + overwritten,
            "entries": bytes(data[overwritten * ENTRY.size :]),
            "late_bursts": self.late_bursts,
            "calendar_offset_seconds": time.time() - _now(),
        }


_ENTRY_BYTES, _pack, _now = ENTRY.size, ENTRY.pack_into, time.monotonic
