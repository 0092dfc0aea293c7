"""The receiving half of one stream: reassembly, acknowledgement and flow control."""

from enum import Enum

from common.link import wire
from common.link.ranges import Ranges

WINDOW_BYTES = 1 << 20


class Gap(Enum):
    """Stands among received messages where a restart lost some, or may have."""

    GAP = "gap"


class StreamReceiver:
    def __init__(self, stream: int) -> None:
        self._stream = stream
        self._buffer = bytearray()  # from the first unread byte on, with zeros in the holes
        self._base = self._complete = self._advertised = wire.FIRST_OFFSET
        self._later = Ranges()
        self.ack_due = False

    @property
    def ready_bytes(self) -> int:
        return self._complete - self._base

    def on_data(self, offset: int, data: bytes) -> None:
        self.ack_due = True
        start = wire.unwrap(offset, self._complete)
        end = start + len(data)
        if not data or end <= self._complete or end > self._base + WINDOW_BYTES:
            return
        if start == self._base + len(self._buffer):
            self._buffer += data
            if self._later.edges:
                self._later.edges[-1] = end
            else:
                self._complete = end
        else:
            self._insert(start, data)

    def ack(self, burst: int, room: int) -> bytes:
        self.ack_due = False
        self._advertised = self._base + WINDOW_BYTES
        credit = max(0, self._advertised - self._complete)
        edges = [edge - self._complete for edge in self._later.edges[:room]]
        return wire.encode_ack(wire.Ack(self._stream, burst, self._complete, credit, edges), room)

    def pop(self) -> bytes | Gap | None:
        """The next whole packet, if there is one."""
        if self._complete == self._base or (end := self._packet_end(0)) is None:
            return None
        is_gap = end == wire.LENGTH.size and self._buffer[0] != 0
        packet = bytes(self._buffer[wire.LENGTH.size : end])
        del self._buffer[:end]
        self._base += end
        if self._base + WINDOW_BYTES - self._advertised > WINDOW_BYTES // 4:
            self.ack_due = True
        return Gap.GAP if is_gap else packet

    def restart(self, mark_gap: bool) -> None:
        """Begin a new session. Whole packets stay to be read, and count against its window."""
        kept = 0
        while (end := self._packet_end(kept)) is not None:
            kept = end
        del self._buffer[kept:]
        if mark_gap:
            self._buffer += wire.LENGTH.pack(wire.GAP_LENGTH)
        self._complete = self._advertised = wire.FIRST_OFFSET
        self._base = self._complete - len(self._buffer)
        self._later = Ranges()
        self.ack_due = True

    def _insert(self, start: int, data: bytes) -> None:
        if start < self._complete:
            data, start = data[self._complete - start :], self._complete
        if (hole := start - self._base - len(self._buffer)) > 0:
            self._buffer += bytes(hole)
        self._buffer[start - self._base : start - self._base + len(data)] = data
        self._later.add(start, start + len(data))
        if self._later.edges[0] == self._complete:
            self._complete = self._later.edges[1]
            del self._later.edges[:2]

    def _packet_end(self, start: int) -> int | None:
        ready, end = self._complete - self._base, start + wire.LENGTH.size
        if end > ready:
            return None
        size: int = wire.LENGTH.unpack_from(self._buffer, start)[0]
        end += 0 if size == wire.GAP_LENGTH else size
        return end if end <= ready else None
