"""Where packets wait for the air: messages in order, IP packets by flow."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from math import sqrt
from zlib import crc32

from common.link.counters import LinkCounters
from common.link.ip import is_later_fragment

#: A packet, and the slot in which it was queued.
Queued = tuple[bytes, int]
#: Makes a packet whenever there is room for one.
Source = Callable[[], bytes]

_MESSAGE_QUEUE_BYTES = 1 << 20
_MESSAGE_QUEUE_LENGTH = 1 << 14

_TARGET_SECONDS = 0.1
_INTERVAL_SECONDS = 0.3
_QUANTUM_BYTES = 500
_STANDING_BYTES = 7500  # on a slow link, TCP needs this much whatever the delay
_IP_QUEUE_BYTES = 1 << 19
_IP_QUEUE_LENGTH = 2048
_BUCKETS = 127


class MessageQueue:
    def __init__(self) -> None:
        self._messages: deque[Queued] = deque()
        self.size_bytes = 0

    @property
    def waiting_bytes(self) -> int:
        """Even an empty message counts for something."""
        return self.size_bytes + len(self._messages)

    @property
    def full(self) -> bool:
        return (
            self.size_bytes >= _MESSAGE_QUEUE_BYTES or len(self._messages) >= _MESSAGE_QUEUE_LENGTH
        )

    def push(self, message: bytes, now: int) -> None:
        self._messages.append((message, now))
        self.size_bytes += len(message)

    def take(self, wanted_bytes: int, now: int) -> list[Queued]:
        """Enough messages to make up so many bytes, or all."""
        taken = []
        while wanted_bytes > 0 and self._messages:
            taken.append(queued := self._messages.popleft())
            wanted_bytes -= len(queued[0])
            self.size_bytes -= len(queued[0])
        return taken


@dataclass(slots=True, eq=False)
class _Flow:
    key: int
    packets: deque[Queued] = field(default_factory=deque)
    size_bytes: int = 0
    deficit_bytes: int = _QUANTUM_BYTES
    drop_at: float | None = None
    drops: int = 0
    source: Source | None = None


class IpQueue:
    """Flow queueing with controlled delay, after FQ-CoDel (RFC 8290), on a clock of slots.

    A datagram that lacks a fragment is of no use, so delay drops it whole or not at all.
    """

    def __init__(self, slot_seconds: float, counters: LinkCounters) -> None:
        self._target_slots = max(_TARGET_SECONDS / slot_seconds, 2)
        self._interval_slots = self._target_slots * _INTERVAL_SECONDS / _TARGET_SECONDS
        self._counters = counters
        self._flows: dict[int, _Flow] = {}
        self._endless: dict[int, _Flow] = {}
        self._new: deque[_Flow] = deque()
        self._old: deque[_Flow] = deque()
        self._length = 0
        self.size_bytes = 0

    @property
    def waiting_bytes(self) -> int:
        return _IP_QUEUE_BYTES if self._endless else self.size_bytes + self._length

    def saturate(self, name: int, source: Source | None) -> None:
        """Add a flow that never runs dry and so needs no queue, or with None end it."""
        if source:
            self._endless[name] = _Flow(_BUCKETS, source=source)
            self._old.append(self._endless[name])
        elif flow := self._endless.pop(name, None):
            self._old.remove(flow)

    def withdraw(self, is_unwanted: Callable[[bytes], bool]) -> None:
        for flow in self._flows.values():
            for _ in range(len(flow.packets)):
                if is_unwanted(flow.packets[0][0]):
                    self._take(flow)
                else:
                    flow.packets.rotate(-1)

    def push(self, packet: bytes, flow_key: bytes, now: int) -> None:
        key = crc32(flow_key) % _BUCKETS
        flow = self._flows.get(key)
        if flow is None:
            flow = self._flows[key] = _Flow(key)
            self._new.append(flow)
        flow.packets.append((packet, now))
        flow.size_bytes += len(packet)
        self.size_bytes += len(packet)
        self._length += 1
        while self.size_bytes > _IP_QUEUE_BYTES or self._length > _IP_QUEUE_LENGTH:
            # Many at a time, so that a flood doesn't pay for the search with every packet.
            fattest = max(self._flows.values(), key=lambda f: (f.size_bytes, len(f.packets)))
            kept = len(fattest.packets) - 1 - len(fattest.packets) // 4
            while len(fattest.packets) > kept:
                self._drop_datagram(fattest)

    def take(self, wanted_bytes: int, now: int) -> list[Queued]:
        """Enough packets to make up so many bytes, or all."""
        taken = []
        is_alone = len(self._old) == 1 and not self._new
        if is_alone and (source := self._old[0].source):  # It has nobody to take turns with.
            left_bytes = wanted_bytes
            while left_bytes > 0:
                taken.append((packet := source(), now))
                left_bytes -= len(packet)
            self._counters.offered_bytes += wanted_bytes - left_bytes
            return taken
        while wanted_bytes > 0 and (queued := self.pop(now)):
            taken.append(queued)
            wanted_bytes -= len(queued[0])
        return taken

    def pop(self, now: int) -> Queued | None:
        while turn := self._new or self._old:
            flow = turn[0]
            if flow.deficit_bytes <= 0:
                flow.deficit_bytes += _QUANTUM_BYTES
                self._old.append(turn.popleft())
            elif flow.source:
                packet = flow.source()
                flow.deficit_bytes -= len(packet)
                self._counters.offered_bytes += len(packet)
                return packet, now
            elif flow.packets:
                if self._should_drop(flow, now):
                    self._drop_datagram(flow)
                    continue
                flow.deficit_bytes -= len(flow.packets[0][0])
                return self._take(flow)
            elif turn is self._new:
                # One turn among the old flows, or a flow could stay new and starve them.
                self._old.append(turn.popleft())
            else:
                del self._flows[turn.popleft().key]
        return None

    def _should_drop(self, flow: _Flow, now: int) -> bool:
        packet, queued = flow.packets[0]
        if is_later_fragment(packet):
            return False
        if now - queued <= self._target_slots or flow.size_bytes - len(packet) <= _STANDING_BYTES:
            flow.drop_at, flow.drops = None, 0
            return False
        if flow.drop_at is None:
            flow.drop_at = now + self._interval_slots
        if now < flow.drop_at:
            return False
        flow.drops += 1
        flow.drop_at += self._interval_slots / sqrt(flow.drops)
        return True

    def _drop_datagram(self, flow: _Flow) -> None:
        self._take(flow)
        self._counters.dropped_packets += 1
        while flow.packets and is_later_fragment(flow.packets[0][0]):
            self._take(flow)
            self._counters.dropped_packets += 1

    def _take(self, flow: _Flow) -> Queued:
        queued = flow.packets.popleft()
        flow.size_bytes -= len(queued[0])
        self.size_bytes -= len(queued[0])
        self._length -= 1
        return queued
