"""One end of the link between the base station and a UE, with no I/O and no clock.

Messages and IP packets each have a byte stream of their own, so that neither waits for the other.
Every `now` is a count of frames that never goes back.
"""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.core import Event
from common.errors import UsageError
from common.link import wire
from common.link.counters import Counters
from common.link.queues import IpQueue, MessageQueue
from common.link.receiver import Gap, Receiver
from common.link.sender import Sender
from common.link.session import Session
from common.link.wire import MAX_MESSAGE_BYTES, MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES

__all__ = ["MAX_MESSAGE_BYTES", "MAX_PAYLOAD_BYTES", "MIN_PAYLOAD_BYTES", "Gap", "Link"]

_MESSAGES, _IP = _STREAMS = range(2)
_BLOCKS_PER_ACK = 8
_MAX_ACK_BYTES = 200
_PROBE_SECONDS = 0.5
_MAX_EVENTS = 64


class Link:
    def __init__(self, rng: np.random.Generator, frame_seconds: float) -> None:
        """`rng` names this run of the node to its peer: seed it differently at each start."""
        self._session = Session(rng)
        self._counters = Counters()
        self._messages = MessageQueue()
        self._packets = IpQueue(frame_seconds, self._counters)
        self._queues = (self._messages, self._packets)
        self._senders = self._new_senders()
        self._receivers = [Receiver(stream) for stream in _STREAMS]
        self._events: list[Event] = []
        self._now = self._probe_at = self._heard_burst = self._turn = 0
        self._probe_frames = round(_PROBE_SECONDS / frame_seconds)
        self._burst = wire.FIRST_BURST
        self._sent_messages = False

    # The air's side

    @property
    def wants_air(self) -> bool:
        if self._session.wants_air:
            return True
        if not self._session.established:
            return self._messages.waiting or self._packets.waiting
        return any(self._receivers[s].ack_due or self._is_active(s) for s in _STREAMS)

    def advance(self, now: int) -> None:
        """Tell the time to a link that gets no frames: one that is held back asks again."""
        self._now = now

    def fill(self, payloads: NDArray[np.uint8], now: int) -> bool:
        """Write every row of a burst, or return False if there is nothing to say."""
        count, size = payloads.shape
        if not MIN_PAYLOAD_BYTES <= size <= MAX_PAYLOAD_BYTES:
            raise ValueError(f"a payload has {MIN_PAYLOAD_BYTES} to {MAX_PAYLOAD_BYTES} bytes")
        self._now = now
        if not count or not self.wants_air:
            return False
        if hello := self._session.hello(size):
            payloads[:] = np.frombuffer(hello, np.uint8)
        else:
            blocks = b"".join(self._write_burst(count, size - wire.CHECK_BYTES))
            payloads[:] = np.frombuffer(blocks, np.uint8).reshape(count, size)
        return True

    def absorb(self, payload: bytes | bytearray | memoryview | NDArray[np.uint8], now: int) -> None:
        """Take one of the peer's blocks. Lost, repeated, late and foreign ones do no harm."""
        self._now = now
        sessions = self._session.count
        body = self._session.open(bytes(payload))
        if self._session.count != sessions:
            self._begin_session(restarted=sessions > 0)
        if body is None:
            self._counters.rejected_blocks += self._session.established
        elif len(body) < wire.BURST.size:
            for receiver in self._receivers:
                receiver.ack_due = True
        else:
            self._read(body)

    # The applications' side

    @property
    def can_send(self) -> bool:
        return not self._messages.full

    def send(self, message: bytes, now: int) -> bool:
        """Queue a message, or return False because the queue is full."""
        if len(message) > MAX_MESSAGE_BYTES:
            raise UsageError(f"a message has at most {MAX_MESSAGE_BYTES} bytes, not {len(message)}")
        if self._messages.full:
            return False
        self._messages.push(message, now)
        self._counters.offered_bytes += len(message)
        return True

    def receive(self) -> bytes | Gap | None:
        """The next message, Gap.GAP where some may be missing, or None."""
        message = self._receivers[_MESSAGES].pop()
        if message is Gap.GAP:
            self._counters.gaps += 1
            self._report("link_gap")
        elif message is not None:
            self._counters.delivered_bytes += len(message)
        return message

    def send_ip(self, packet: bytes, now: int) -> None:
        """Queue an IP packet. Under load the queue drops some."""
        self._counters.offered_bytes += len(packet)
        if len(packet) > MAX_MESSAGE_BYTES:
            self._counters.dropped_packets += 1
        else:
            self._packets.push(packet, now)

    def receive_ip(self) -> bytes | None:
        packet = self._receivers[_IP].pop()
        if not isinstance(packet, bytes):
            return None
        self._counters.delivered_bytes += len(packet)
        return packet

    # The operator's side

    @property
    def counters(self) -> dict[str, int]:
        return asdict(self._counters) | {
            "queued_bytes": sum(queue.size_bytes for queue in self._queues),
            "unacknowledged_bytes": sum(sender.held_bytes for sender in self._senders),
            "unread_bytes": sum(receiver.ready_bytes for receiver in self._receivers),
        }

    def reset_counters(self) -> None:
        for counter in fields(Counters):
            setattr(self._counters, counter.name, 0)

    def drain_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _report(self, name: str, **details: Any) -> None:
        if len(self._events) < _MAX_EVENTS:
            self._events.append(Event("warning", name, details))

    def _new_senders(self) -> list[Sender]:
        return [
            Sender(_MESSAGES, lambda: self._messages.pop(self._now), self._counters),
            Sender(_IP, lambda: self._packets.pop(self._now), self._counters),
        ]

    def _begin_session(self, restarted: bool) -> None:
        """What the old peer may have delivered is not sent again: a gap is better than a double."""
        if restarted:
            self._report("peer_restarted", abandoned=sum(s.held_packets for s in self._senders))
        self._sent_messages |= self._senders[_MESSAGES].last_burst > 0
        self._senders = self._new_senders()
        if self._sent_messages:
            self._senders[_MESSAGES].mark_gap()
        for stream, receiver in enumerate(self._receivers):
            receiver.restart(mark_gap=restarted and stream == _MESSAGES)
        self._burst = self._heard_burst = wire.FIRST_BURST
        self._probe_at = self._now

    def _is_active(self, stream: int) -> bool:
        sender = self._senders[stream]
        if sender.unacknowledged:
            return True
        waiting = sender.has_unsent or self._queues[stream].waiting
        return waiting and (sender.has_credit or self._now >= self._probe_at)

    def _read(self, body: bytes) -> None:
        (self._heard_burst,) = wire.BURST.unpack_from(body)
        for record in wire.records(body):
            if record.stream not in _STREAMS:
                continue
            if isinstance(record, wire.Data):
                self._receivers[record.stream].on_data(record.offset, record.data)
            else:
                self._senders[record.stream].on_ack(record, self._burst, self._now)
                self._probe_at = self._now + self._probe_frames

    def _write_burst(self, count: int, size: int) -> list[bytes]:
        self._burst += 1
        number = wire.BURST.pack(self._burst % wire.BURST_MODULUS)
        acks = self._acks(min(size // 2, _MAX_ACK_BYTES))
        blocks = []
        for index in range(count):
            body = bytearray(number)
            with_acks = index % _BLOCKS_PER_ACK == 0
            if with_acks:
                body += acks
            self._write_data(body, size, is_last=index == count - 1)
            if len(body) + wire.DATA_HEADER_BYTES < size:
                if not with_acks and len(body) + len(acks) <= size:
                    body += acks
                for sender in self._in_turn():
                    sender.repeat(body, size)
            blocks.append(self._session.outgoing.close(bytes(body.ljust(size, b"\0"))))
        return blocks

    def _acks(self, room: int) -> bytes:
        """Those that don't fit stay due, and come first in a later burst."""
        acks = b""
        first = self._burst % len(_STREAMS)
        for receiver in self._receivers[first:] + self._receivers[:first]:
            if receiver.ack_due and room - len(acks) >= wire.MIN_ACK_BYTES:
                acks += receiver.ack(self._heard_burst, room - len(acks))
        return acks

    def _write_data(self, body: bytearray, size: int, is_last: bool) -> None:
        self._turn = (self._turn + 1) % len(_STREAMS)
        if is_last:
            # A stream with nothing in this burst must still learn of its losses and its credit.
            for stream, sender in enumerate(self._senders):
                if sender.last_burst != self._burst and self._is_active(stream):
                    body += sender.probe()
        for sender in self._in_turn():
            sender.write(body, size, self._burst)

    def _in_turn(self) -> list[Sender]:
        return self._senders[self._turn :] + self._senders[: self._turn]
