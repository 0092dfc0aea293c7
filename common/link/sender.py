"""The sending half of one stream: selective repeat over numbered bytes.

There is no timer. An acknowledgement names the last burst that the peer heard, and whatever was
sent before that one and is not acknowledged has been lost. The rest of that burst may yet come.
"""

from collections import deque

from common.link import wire
from common.link.counters import LinkCounters
from common.link.packer import Packer
from common.link.queues import IpQueue, MessageQueue
from common.link.ranges import Ranges, Span
from common.link.times import LinkTimes

_BURSTS_PER_PROBE = 4


class StreamSender:
    def __init__(
        self,
        stream: int,
        queue: MessageQueue | IpQueue,
        counters: LinkCounters,
        times: LinkTimes,
        probe_frames: int,
    ) -> None:
        """Without credit, it asks for more every `probe_frames`, in case a grant was lost."""
        self._probe_frames = probe_frames
        self._stream = stream
        self._queue = queue
        self._counters, self._times = counters, times
        self._buffer = bytearray()
        self._base = self._next = self._cursor = wire.FIRST_OFFSET
        self._limit = wire.FIRST_OFFSET + wire.FIRST_CREDIT_BYTES
        self._packets: deque[tuple[int, int, int]] = deque()  # end offset, size, frame queued
        self._flight: deque[tuple[int, int, int]] = deque()  # burst, start, end; in the order sent
        self._unacknowledged = Ranges()
        self._lost = Ranges()
        self._probe_at = self._probe_burst = 0

    def is_active(self, now: int) -> bool:
        """It has something to send, or to learn from an acknowledgement."""
        if self._unacknowledged.edges:
            return True
        waiting = self._queue.waiting or self._next < self._base + len(self._buffer)
        return waiting and (self._next < self._limit or now >= self._probe_at)

    @property
    def sendable_bytes(self) -> int:
        """What waits, and has credit."""
        edges = self._lost.edges
        new = self._queue.waiting_bytes + self._base + len(self._buffer) - self._next
        return sum(edges[1::2]) - sum(edges[::2]) + max(0, min(new, self._limit - self._next))

    @property
    def has_sent(self) -> bool:
        return self._next > wire.FIRST_OFFSET

    @property
    def held_bytes(self) -> int:
        return len(self._buffer)

    @property
    def held_packets(self) -> int:
        return len(self._packets)

    @property
    def awaits_ack(self) -> bool:
        return bool(self._unacknowledged.edges)

    def mark_gap(self) -> None:
        self._buffer += wire.LENGTH.pack(wire.GAP_LENGTH)

    def write(self, packer: Packer, most: int, now: int) -> bool:
        """Add up to `most` bytes: what was lost, and then what is new. False if there were none."""
        left = most
        while (room := min(left, packer.room)) > 0:
            start, end = self._take_lost(room) if self._lost.edges else self._take_new(room, now)
            if start == end:
                break
            self._put(packer, start, end)
            self._flight.append((packer.burst, start, end))
            self._probe_burst = packer.burst + 1
            left -= end - start
        return left < most

    def repeat(self, packer: Packer) -> None:
        """Use a block's spare room for unacknowledged bytes, taking them in turn."""
        if self._unacknowledged.first_from(self._cursor) is None:
            self._cursor = self._base
        if packer.room and (span := self._unacknowledged.first_from(self._cursor)):
            self._cursor = min(span[1], span[0] + packer.block_room)
            self._put(packer, span[0], self._cursor)
            self._counters.repeated_bytes += self._cursor - span[0]

    def probe(self, packer: Packer) -> None:
        """Draw an acknowledgement with an empty record: straight after data, then now and then."""
        if packer.burst >= self._probe_burst:
            self._probe_burst = packer.burst + _BURSTS_PER_PROBE
            self._put(packer, self._next, self._next)

    def on_lost(self, burst: int, start: int, end: int) -> None:
        """These bytes of that burst went no further. Its acknowledgement must not ask again."""
        for index in reversed(range(len(self._flight))):
            sent_in, first, last = self._flight[index]
            if sent_in < burst:
                return
            if sent_in == burst and first <= start < end <= last:
                del self._flight[index]
                for rest in ((burst, end, last), (burst, first, start)):
                    if rest[1] < rest[2]:
                        self._flight.insert(index, rest)
                for span in self._unacknowledged.within(start, end):
                    self._lost.add(*span)
                return

    def on_ack(self, ack: wire.Ack, burst: int, now: int) -> None:
        """`burst` is the number of the last burst sent."""
        offset = wire.unwrap(ack.offset, self._base)
        edges = [self._base, offset, *(offset + edge for edge in ack.edges)]
        if edges[-1] > self._next:
            return
        self._probe_at = now + self._probe_frames
        self._limit = max(self._limit, offset + ack.credit_bytes)
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            self._unacknowledged.remove(start, end)
            if self._lost.edges:
                self._lost.remove(start, end)
        heard = burst - (burst - ack.burst) % wire.BURST_MODULUS
        self._find_losses(heard, known_until=edges[-1] if ack.cut else self._next)
        if offset > self._base:
            self._release(offset, now)

    def _find_losses(self, heard: int, known_until: int) -> None:
        unknown = []
        while self._flight and self._flight[0][0] < heard:
            burst, start, end = self._flight.popleft()
            for span in self._unacknowledged.within(start, min(end, known_until)):
                self._lost.add(*span)
            if end > known_until:
                unknown.append((burst, max(start, known_until), end))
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
            self._times.on_acknowledged(now - queued)

    def _take_lost(self, room: int) -> Span:
        start = self._lost.edges[0]
        end = min(self._lost.edges[1], start + room)
        self._lost.remove(start, end)
        self._counters.retransmitted_bytes += end - start
        return start, end

    def _take_new(self, room: int, now: int) -> Span:
        """Packets leave their queue only as they are needed, so that the queue sees all delay."""
        start, wanted = self._next, min(self._next + room, self._limit)
        while self._base + len(self._buffer) < wanted and (queued := self._queue.pop(now)):
            packet, frame = queued
            self._buffer += wire.LENGTH.pack(len(packet))
            self._buffer += packet
            self._packets.append((self._base + len(self._buffer), len(packet), frame))
        self._next = min(wanted, self._base + len(self._buffer))
        self._unacknowledged.add(start, self._next)
        return start, self._next

    def _put(self, packer: Packer, start: int, end: int) -> None:
        packer.put(self._stream, start, self._buffer[start - self._base : end - self._base])
