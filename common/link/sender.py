"""The sending half of one stream: selective repeat over numbered bytes.

There is no timer. An acknowledgement names the last burst that the peer heard, and whatever was
sent by then and is not acknowledged has been lost.
"""

from collections import deque
from collections.abc import Callable

from common.link import wire
from common.link.counters import Counters
from common.link.ranges import Ranges, Span

#: A packet, and the frame in which it was queued.
Queued = tuple[bytes, int]


class Sender:
    def __init__(self, stream: int, pull: Callable[[], Queued | None], counters: Counters) -> None:
        self._stream = stream
        self._pull = pull
        self._counters = counters
        self._buffer = bytearray()
        self._base = self._next = self._limit = self._cursor = wire.FIRST_OFFSET
        self._packets: deque[tuple[int, int, int]] = deque()  # end offset, size, frame queued
        self._flight: deque[list[int]] = deque()  # burst, start, end; in the order sent
        self.unacknowledged = Ranges()
        self._lost = Ranges()
        self.last_burst = 0

    @property
    def has_credit(self) -> bool:
        return self._next < self._limit

    @property
    def has_unsent(self) -> bool:
        return self._next < self._base + len(self._buffer)

    @property
    def held_bytes(self) -> int:
        return len(self._buffer)

    @property
    def held_packets(self) -> int:
        return len(self._packets)

    def mark_gap(self) -> None:
        self._buffer += wire.LENGTH.pack(wire.GAP_LENGTH)

    def write(self, body: bytearray, size: int, burst: int) -> None:
        """Extend `body` towards `size` bytes with what was lost, and then with what is new."""
        while (room := size - len(body) - wire.DATA_HEADER_BYTES) > 0:
            start, end = self._take_lost(room) if self._lost else self._take_new(room)
            if start == end:
                return
            self._append(body, start, end)
            self.last_burst = burst
            if self._flight and self._flight[-1][::2] == [burst, start]:
                self._flight[-1][2] = end
            else:
                self._flight.append([burst, start, end])

    def repeat(self, body: bytearray, size: int) -> None:
        """Use room that would be padding for unacknowledged bytes, taking them in turn."""
        if self.unacknowledged and self._cursor >= self.unacknowledged.edges[-1]:
            self._cursor = self._base
        while (room := size - len(body) - wire.DATA_HEADER_BYTES) > 0:
            span = self.unacknowledged.first_from(self._cursor)
            if span is None:
                return
            self._cursor = min(span[1], span[0] + room)
            self._append(body, span[0], self._cursor)
            self._counters.repeated_bytes += self._cursor - span[0]

    def probe(self) -> bytes:
        """An empty data record, which draws an acknowledgement."""
        return wire.data_header(self._stream, self._next, 0)

    def on_ack(self, ack: wire.Ack, burst: int, now: int) -> None:
        """`burst` is the number of the last burst sent."""
        offset = wire.unwrap(ack.offset, self._base)
        edges = [self._base, offset, *(offset + edge for edge in ack.edges)]
        if edges[-1] > self._next:
            return
        self._limit = max(self._limit, offset + ack.credit_bytes)
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            self.unacknowledged.remove(start, end)
            self._lost.remove(start, end)
        heard = burst - (burst - ack.burst) % wire.BURST_MODULUS
        self._find_losses(heard, known_until=edges[-1] if ack.cut else self._next)
        if offset > self._base:
            self._release(offset, now)

    def _find_losses(self, heard: int, known_until: int) -> None:
        unknown = []
        while self._flight and self._flight[0][0] <= heard:
            burst, start, end = self._flight.popleft()
            for span in self.unacknowledged.within(start, min(end, known_until)):
                self._lost.add(*span)
            if end > known_until:
                unknown.append([burst, max(start, known_until), end])
        self._flight.extendleft(reversed(unknown))

    def _release(self, offset: int, now: int) -> None:
        del self._buffer[: offset - self._base]
        self._base = offset
        counters = self._counters
        while self._packets and self._packets[0][0] <= offset:
            _, size, queued = self._packets.popleft()
            counters.acknowledged_bytes += size
            counters.delay_frames_sum += now - queued
            counters.delay_count += 1

    def _take_lost(self, room: int) -> Span:
        start = self._lost.edges[0]
        end = min(self._lost.edges[1], start + room)
        self._lost.remove(start, end)
        self._counters.retransmitted_bytes += end - start
        return start, end

    def _take_new(self, room: int) -> Span:
        """Packets leave their queue only as they are needed, so that the queue sees all delay."""
        start, wanted = self._next, min(self._next + room, self._limit)
        while self._base + len(self._buffer) < wanted and (queued := self._pull()):
            packet, frame = queued
            self._buffer += wire.LENGTH.pack(len(packet))
            self._buffer += packet
            self._packets.append((self._base + len(self._buffer), len(packet), frame))
        self._next = min(wanted, self._base + len(self._buffer))
        self.unacknowledged.add(start, self._next)
        return start, self._next

    def _append(self, body: bytearray, start: int, end: int) -> None:
        body += wire.data_header(self._stream, start, end - start)
        body += self._buffer[start - self._base : end - self._base]
