"""One end of the link between the base station and a UE, with no I/O and no clock.

Messages and each kind of IP packet have a byte stream of their own, so none waits for another.
Every `now` is a count of frames that never goes back.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from common.errors import UsageError
from common.events import Event
from common.link import wire
from common.link.counters import LinkCounters
from common.link.ip import IP_STREAMS, classify
from common.link.packer import Packer
from common.link.queues import IpQueue, MessageQueue, Source
from common.link.receiver import Gap, StreamReceiver
from common.link.rejections import Rejections
from common.link.seal import LinkKeys, Sealer, UnkeyedSealer
from common.link.sender import StreamSender
from common.link.session import Session
from common.link.times import LinkTimes
from common.link.wire import MAX_MESSAGE_BYTES, MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES

__all__ = ["MAX_MESSAGE_BYTES", "MAX_PAYLOAD_BYTES", "MIN_PAYLOAD_BYTES", "DataLink", "Gap"]

_MESSAGES = 0
_MAX_ACK_BYTES = 200
_ACK_ONLY_SPARE_BYTES = wire.BURST.size + wire.DATA_HEADER_BYTES + 1
_MIN_SHARE_BYTES = 100
_PROBE_SECONDS = 0.5
_MAX_EVENTS = 64
_HELLO_COPIES = 2
#: A link would like to send what it just has, and to clear its backlog in this many bursts.
_CLEARING_BURSTS = 4
_DEMAND_MEMORY = 0.75
_BURSTS_KEPT = 32
_T = TypeVar("_T")
_Contents = list[tuple[int, int, int, int]]


class DataLink:
    def __init__(
        self, rng: np.random.Generator, frame_seconds: float, keys: LinkKeys | None = None
    ) -> None:
        """Without `keys`, `rng` names this run of the node: seed it differently at each start."""
        self._sealer = _keyed_sealer(keys) if keys else UnkeyedSealer(rng)
        self._session = Session(self._sealer)
        self._rejections = Rejections(frame_seconds) if keys else None
        self._counters = LinkCounters()
        self._times = LinkTimes(frame_seconds)
        self._messages = MessageQueue()
        self._packets = {stream: IpQueue(frame_seconds, self._counters) for stream in IP_STREAMS}
        self._queues: list[MessageQueue | IpQueue] = [self._messages, *self._packets.values()]
        self._probe_frames = round(_PROBE_SECONDS / frame_seconds)
        self._senders = self._new_senders()
        self._receivers = [StreamReceiver(stream) for stream in range(wire.STREAMS)]
        self._last_acks: wire.Acks = {}
        self._events: list[Event] = []
        #: By label: a burst's number, its first row of data, and what went into each block.
        self._recent: dict[int, tuple[int, int, _Contents]] = {}
        self._now = 0
        self._burst = self._heard_burst = wire.FIRST_BURST
        self._sent_messages = False
        #: What it would like to send in each burst. That rises at once, and falls gradually.
        self.wanted_bytes = 0

    # The air's side

    @property
    def wants_air(self) -> bool:
        if self._session.wants_air:
            return True
        if self._session.seal is None:
            return any(queue.waiting for queue in self._queues)
        return any(receiver.ack_due for receiver in self._receivers) or any(
            sender.is_active(self._now) for sender in self._senders
        )

    def advance(self, now: int) -> None:
        """Tell the time to a link that gets no frames: one that is held back asks again."""
        self._now = now

    def fill(self, count: int, size: int, now: int, label: int = 0) -> list[bytes]:
        """A burst's payloads of `size` bytes: as many of `count` as there is use for.

        `on_lost` can name the burst by its `label`.
        """
        seal, (seal_bytes, least_bytes) = self._session.seal, self._sealer.sizes
        if not least_bytes <= size <= MAX_PAYLOAD_BYTES:
            raise ValueError(f"a payload has {least_bytes} to {MAX_PAYLOAD_BYTES} bytes")
        self._now = now
        self._recent.pop(label, None)
        if not count:
            return []
        self.wanted_bytes = int(_DEMAND_MEMORY * self.wanted_bytes)
        active = [s for s in self._senders if s.is_active(now)] if seal else []
        if not (active or self.wants_air):
            return []
        hellos = []
        if hello := self._session.hello(size):
            hellos = [hello] * min(_HELLO_COPIES, (count + 1) // 2)
            # Data beside a BIND saves a round trip, which is long in a full cell.
            if not active or len(hellos) == count:
                return hellos
        assert seal, "an end with no session has a handshake to send"
        bodies, contents = self._write_burst(active, count - len(hellos), size - seal_bytes)
        self._recent[label] = self._burst, len(hellos), contents
        if len(self._recent) > _BURSTS_KEPT:
            del self._recent[next(iter(self._recent))]
        return hellos + seal.close(bodies)

    def on_lost(self, label: int, rows: int) -> None:
        """The first hop has lost the rows of a burst whose bits are set. Their bytes go again now,
        long before the peer's acknowledgements would ask for them."""
        if rows and label in self._recent:
            burst, first_row, contents = self._recent.pop(label)
            for block, stream, start, end in contents:
                if rows >> first_row + block & 1:
                    self._senders[stream].on_lost(burst, start, end)

    def absorb(self, payloads: list[bytes], now: int) -> None:
        """Take the peer's blocks, in order. Lost, repeated, late and foreign ones do no harm."""
        self._now = now
        seal = self._session.seal
        opened = seal.open(payloads) if seal else [None] * len(payloads)
        bodies: list[bytes] = []
        for index, body in enumerate(opened):
            if body is not None:
                bodies.append(body)
                continue
            self._read(bodies)
            bodies = []
            self._read_other(payloads[index])
            if self._session.seal is not seal:
                self.absorb(payloads[index + 1 :], now)
                return
        self._read(bodies)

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
        self._times.wait.begin(now)
        self._counters.offered_bytes += len(message)
        return True

    def receive(self) -> bytes | Gap | None:
        """The next message, Gap.GAP where some may be missing, or None."""
        message = self._receivers[_MESSAGES].pop()
        if message is Gap.GAP:
            self._counters.gaps += 1
            self._report(Event("warning", "link_gap", {}))
        elif message is not None:
            self._note_delivery(message)
        return message

    def send_ip(self, packet: bytes, now: int) -> None:
        """Queue an IP packet. Under load the queue drops some."""
        self.queue_packet(packet, *classify(packet), now)

    def queue_packet(self, packet: bytes, stream: int, flow: bytes, now: int) -> None:
        """The same, for a packet whose stream and flow are known."""
        self._counters.offered_bytes += len(packet)
        if len(packet) > MAX_MESSAGE_BYTES:
            self._counters.dropped_packets += 1
        else:
            self._packets[stream].push(packet, flow, now)
            self._times.wait.begin(now)

    def saturate(self, stream: int, name: int, source: Source | None) -> None:
        """Take packets from `source` whenever there is room; with None, no longer."""
        self._packets[stream].saturate(name, source)
        self._times.wait.begin(self._now)

    def withdraw(self, is_unwanted: Callable[[bytes], bool]) -> None:
        """Drop such packets from the queues."""
        for queue in self._packets.values():
            queue.withdraw(is_unwanted)
        if not self._holds_packets:
            self._end_wait()

    def receive_ip(self) -> bytes | None:
        for stream in IP_STREAMS:
            if isinstance(packet := self._receivers[stream].pop(), bytes):
                self._note_delivery(packet)
                return packet
        return None

    def discount(self, size_bytes: int) -> None:
        """The packet just received was of use to nobody."""
        self._counters.delivered_bytes -= size_bytes

    # The operator's side

    @property
    def counters(self) -> dict[str, int]:
        counters = {
            field.name: getattr(self._counters, field.name) for field in fields(LinkCounters)
        } | {
            "queued_bytes": sum(queue.size_bytes for queue in self._queues),
            "unacknowledged_bytes": sum(sender.held_bytes for sender in self._senders),
            "unread_bytes": sum(receiver.ready_bytes for receiver in self._receivers),
        }
        return counters | self._rejections.counters if self._rejections else counters

    @property
    def times(self) -> dict[str, Any]:
        return self._times.status(self._now)

    def reset_counters(self) -> None:
        self._times.reset(self._now)
        for field in fields(LinkCounters):
            setattr(self._counters, field.name, 0)
        if self._rejections:
            self._rejections.reset_counters()

    def drain_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    @property
    def _holds_packets(self) -> bool:
        return any(q.waiting for q in self._queues) or any(s.held_packets for s in self._senders)

    def _end_wait(self) -> None:
        self._times.wait.end(self._now, begins_again=self._holds_packets)

    def _note_delivery(self, packet: bytes) -> None:
        self._counters.delivered_bytes += len(packet)
        self._times.silence.end(self._now, begins_again=True)

    def _report(self, event: Event | None) -> None:
        if event and len(self._events) < _MAX_EVENTS:
            self._events.append(event)

    def _new_senders(self) -> list[StreamSender]:
        return [
            StreamSender(stream, queue, self._counters, self._times, self._probe_frames)
            for stream, queue in enumerate(self._queues)
        ]

    def _begin_session(self, restarted: bool) -> None:
        """What the old peer may have delivered is not sent again: a gap is better than a double."""
        if restarted:
            abandoned = sum(sender.held_packets for sender in self._senders)
            self._report(Event("warning", "peer_restarted", {"abandoned": abandoned}))
        self._sent_messages |= self._senders[_MESSAGES].has_sent
        self._senders = self._new_senders()
        if self._sent_messages:
            self._senders[_MESSAGES].mark_gap()
        for stream, receiver in enumerate(self._receivers):
            receiver.restart(mark_gap=restarted and stream == _MESSAGES)
        self._burst = self._heard_burst = wire.FIRST_BURST
        self._last_acks = {}
        self._recent.clear()
        if not self._holds_packets:
            self._end_wait()

    def _read(self, bodies: list[bytes]) -> None:
        if not bodies:
            return
        self._session.established = True
        burst, runs, acks = wire.records(bodies)
        if burst is not None:
            self._heard_burst = burst
        for stream, offset, parts in runs:
            self._receivers[stream].on_data(offset, b"".join(parts))
        acknowledged = self._counters.delay_count
        for sent_in, record in acks:
            if (sent_in, record) not in self._last_acks:
                ack = wire.decode_ack(record)
                self._senders[ack.stream].on_ack(ack, self._burst, self._now)
        if self._counters.delay_count > acknowledged:
            self._end_wait()
        self._last_acks = acks or self._last_acks

    def _read_other(self, payload: bytes) -> None:
        """A block that is not data of this session: a handshake, or a stale or wrong one."""
        sessions, hello = self._session.count, self._sealer.open_hello(payload)
        if hello is None and self._rejections and (cause := self._sealer.diagnose(payload)):
            self._report(self._rejections.add(cause, self._now))
        needs_answer = self._session.on_other(hello)
        if self._session.count != sessions:
            self._begin_session(restarted=sessions > 0)
        if needs_answer:
            for receiver in self._receivers:
                receiver.ack_due = True
        else:
            self._counters.rejected_blocks += self._session.established

    def _write_burst(
        self, active: list[StreamSender], count: int, size: int
    ) -> tuple[list[bytes], _Contents]:
        self._burst += 1
        active = self._in_turn(active)
        ack_room = min(size // 2 if active else size - _ACK_ONLY_SPARE_BYTES, _MAX_ACK_BYTES)
        packer = Packer(count, size, self._burst, self._acks(ack_room))
        self._share(packer, active)
        backlog = sum([sender.sendable_bytes for sender in active])
        self.wanted_bytes = max(
            self.wanted_bytes, packer.written_bytes + backlog // _CLEARING_BURSTS
        )
        contents = packer.contents.copy()  # Repeats are not worth sending again.
        if packer.room:
            packer.keep_one_spare()
            waiting = [sender for sender in active if sender.awaits_ack]
            # A short packet goes once into each block, not as often as it would fit.
            while packer.room:
                for sender in waiting:
                    sender.repeat(packer)
                packer.end_block()
        return packer.padded_bodies(), contents

    def _share(self, packer: Packer, senders: list[StreamSender]) -> None:
        """Equal shares of the burst, and then what is left to whoever can use it."""
        for index, sender in enumerate(senders):
            share = max(packer.room // (len(senders) - index), _MIN_SHARE_BYTES)
            if packer.room and not sender.write(packer, share, self._now):
                sender.probe(packer)
        for sender in senders[:-1]:
            sender.write(packer, packer.room, self._now)

    def _acks(self, room: int) -> bytes:
        """Those that don't fit stay due, and come first in a later burst."""
        acks = b""
        for receiver in self._in_turn([r for r in self._receivers if r.ack_due]):
            if room - len(acks) >= wire.MIN_ACK_BYTES:
                acks += receiver.ack(self._heard_burst, room - len(acks))
        return acks

    def _in_turn(self, items: list[_T]) -> list[_T]:
        first = self._burst % max(len(items), 1)
        return items[first:] + items[:first]


def _keyed_sealer(keys: LinkKeys) -> Sealer:
    from common.link.keyed import KeyedSealer  # A cell without keys never loads the library.

    return KeyedSealer(keys)
