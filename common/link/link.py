"""One end of the link between the base station and a UE, with no I/O and no clock.

Messages and each kind of IP packet have a byte stream of their own, so none waits for another.
Every `now` is a count of slots that never goes back.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from c_kernels.native import kernels
from common.errors import UsageError
from common.events import Event
from common.link.counters import LinkCounters
from common.link.ip import IP_STREAMS, classify
from common.link.queues import IpQueue, MessageQueue, Source
from common.link.rejections import Rejections
from common.link.seal import LinkKeys, Sealer, UnkeyedSealer
from common.link.session import Session
from common.link.streams import BUSY, SILENT, Gap, Streams
from common.link.times import LinkTimes
from common.link.wire import MAX_MESSAGE_BYTES, MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES

__all__ = ["MAX_MESSAGE_BYTES", "MAX_PAYLOAD_BYTES", "MIN_PAYLOAD_BYTES", "DataLink", "Gap"]

_MESSAGES = 0
_MESSAGE_MASK, _IP_MASK = 1 << _MESSAGES, sum(1 << stream for stream in IP_STREAMS)
_PROBE_SECONDS = 0.5
_MAX_EVENTS = 64
_HELLO_COPIES = 2
_DEMAND_MEMORY = 0.75
#: The most deliveries that are remembered while an earlier block is under repair.
_MOST_UNSETTLED = 256
_DELAYS_AT_A_TIME = 1024


class DataLink:
    def __init__(
        self,
        rng: np.random.Generator,
        slot_seconds: float,
        keys: LinkKeys | None = None,
        slots_per_counted_frame: int = 1,
    ) -> None:
        """Without `keys`, `rng` names this run of the node: seed it differently at each start."""
        self._sealer = _keyed_sealer(keys) if keys else UnkeyedSealer(rng)
        self._session = Session(self._sealer, trusts_calls=keys is None)
        self._rejections = Rejections(slot_seconds) if keys else None
        self._counters, self._slots_per_frame = LinkCounters(), slots_per_counted_frame
        self._times = LinkTimes(slot_seconds)
        self._messages = MessageQueue()
        self._packets = {stream: IpQueue(slot_seconds, self._counters) for stream in IP_STREAMS}
        self._streams = Streams(
            [self._messages, *self._packets.values()],
            self._counters,
            self._times,
            probe_slots=round(_PROBE_SECONDS / slot_seconds),
        )
        self._state = self._streams.state
        self._events: list[Event] = []
        #: By label: a burst's number, and how many handshakes came before its data.
        self._recent: dict[int, tuple[int, int]] = {}
        #: Blocks that have overtaken others: the last hop's number for each, and its burst's.
        self._unsettled: list[tuple[int, int]] = []
        self._now = self._delivered_at = 0
        self._sent_messages = False
        #: What it would like to send in each burst. That rises at once, and falls gradually.
        self.wanted_bytes = 0
        #: So many of the last burst's first blocks have sparse data, which should pass bulk data.
        self.sparse_blocks = 0

    # The air's side

    @property
    def demand(self) -> int:
        """From SILENT to BUSY."""
        session = self._session
        if session.wants_air:
            return BUSY
        if session.seal is None:
            return BUSY if self._streams.waiting else SILENT
        demand: int = kernels.streams_demand(self._state, self._now)
        return demand

    @property
    def wants_air(self) -> bool:
        return self.demand != SILENT

    @property
    def waiting_bytes(self) -> int:
        """In the queues."""
        return sum(self._state.queued_bytes) if self._streams.waiting else 0

    @property
    def carried_bytes(self) -> int:
        """Delivered or acknowledged."""
        return int(self._state.delivered_bytes + self._state.acknowledged_bytes)

    def advance(self, now: int) -> None:
        """Tell the time to a link that gets no slots: one that is held back asks again."""
        self._now = now

    def fill(self, count: int, size: int, now: int, label: int = 0) -> list[bytes]:
        """A burst's payloads of `size` bytes: as many of `count` as there is use for.

        `on_lost` can name the burst by its `label`, of which there are to be few.
        """
        session, (seal_bytes, least_bytes) = self._session, self._sealer.sizes
        if not least_bytes <= size <= MAX_PAYLOAD_BYTES:
            raise ValueError(f"a payload has {least_bytes} to {MAX_PAYLOAD_BYTES} bytes")
        self._now, self.sparse_blocks = now, 0
        self._recent.pop(label, None)
        if not count:
            return []
        self.wanted_bytes = int(_DEMAND_MEMORY * self.wanted_bytes)
        if self.demand == SILENT:
            return []
        hellos = []
        if hello := session.hello(size):
            hellos = [hello] * min(_HELLO_COPIES, (count + 1) // 2)
            # Data beside a BIND saves a round trip, which is long in a full cell.
            if not (session.carries_data and self._holds_packets) or len(hellos) == count:
                return hellos
        assert session.seal, "an end with no session has a handshake to send"
        bodies, state = (
            self._streams.write(count - len(hellos), size - seal_bytes, now),
            self._state,
        )
        if not bodies:
            return hellos
        self._recent[label] = state.burst, len(hellos)
        self.wanted_bytes = max(self.wanted_bytes, state.wanted_bytes)
        self.sparse_blocks = state.sparse_blocks
        return hellos + session.seal.close(bodies)

    def on_lost(self, label: int, blocks: int) -> None:
        """The first hop has lost the blocks of a burst whose bits are set. Their bytes go again
        now, long before the peer's acknowledgements would ask for them."""
        if label in self._recent:
            burst, hellos = self._recent.pop(label)
            self._streams.on_lost(burst, blocks >> hellos)

    def resend_overtaken(self) -> None:
        """The hops have dropped what they were repairing. Its bytes go again now."""
        kernels.streams_resend_overtaken(self._state)

    def absorb(self, payloads: list[bytes], now: int, last: int = 0, awaited: int = 1) -> None:
        """Take the peer's blocks. Lost, repeated, late and foreign ones do no harm.

        The last hop numbers blocks in the order sent, and delivers them as they come. `last` is
        the last of these, and `awaited` the first that it still hopes for. The peer is told to
        take a gap for a loss only before that one.
        """
        self._now, burst, held = now, None, self._state.held_packets
        state, seal, read = self._state, self._session.seal, kernels.streams_read
        for index, body in enumerate(seal.open(payloads) if seal else [None] * len(payloads)):
            if body is not None:
                self._session.established = True
                burst = read(state, body, len(body), now)
                continue
            self._read_other(payloads[index])
            if self._session.seal is not seal:
                self.absorb(payloads[index + 1 :], now, last, awaited)
                return
        if state.held_packets < held:
            self._end_wait()
            if state.delay_count >= _DELAYS_AT_A_TIME:
                self._streams.count_delays()
        if burst is not None and last < awaited and not self._unsettled:
            state.settled_burst = burst
        elif burst is not None:
            self._settle(last, burst, awaited)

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
        self._streams.on_queue_change(_MESSAGES)
        self._times.wait.begin(now)
        self._counters.offered_bytes += len(message)
        return True

    def receive(self) -> bytes | Gap | None:
        """The next message, Gap.GAP where some may be missing, or None."""
        message = self._streams.pop(_MESSAGE_MASK)
        if message is Gap.GAP:
            self._counters.gaps += 1
            self._report(Event("warning", "link_gap", {}))
        elif message is not None and self._delivered_at != self._now:
            self._end_silence()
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
            self._streams.on_queue_change(stream)
            self._times.wait.begin(now)

    def saturate(self, stream: int, name: int, source: Source | None) -> None:
        """Take packets from `source` whenever there is room; with None, no longer."""
        self._packets[stream].saturate(name, source)
        self._streams.on_queue_change(stream)
        self._times.wait.begin(self._now)

    def withdraw(self, is_unwanted: Callable[[bytes], bool]) -> None:
        """Drop such packets from the queues."""
        for stream, queue in self._packets.items():
            queue.withdraw(is_unwanted)
            self._streams.on_queue_change(stream)
        if not self._holds_packets:
            self._end_wait()

    def receive_ip(self) -> bytes | None:
        while (packet := self._streams.pop(_IP_MASK)) is Gap.GAP:
            pass  # Only messages have gaps.
        if packet is not None and self._delivered_at != self._now:
            self._end_silence()
        return packet

    def discount(self, size_bytes: int) -> None:
        """The packet just received was of use to nobody."""
        self._state.delivered_bytes -= size_bytes

    # The operator's side

    @property
    def counters(self) -> dict[str, int]:
        self._streams.count_delays()
        counters = asdict(self._counters) | self._streams.counters
        counters["delay_frames_sum"] = counters.pop("delay_slots_sum") // self._slots_per_frame
        return counters | self._rejections.counters if self._rejections else counters

    @property
    def times(self) -> dict[str, Any]:
        self._streams.count_delays()
        return self._times.status(self._now)

    def reset_counters(self) -> None:
        self._streams.count_delays()
        self._times.reset(self._now)
        self._streams.reset_counters()
        for name in asdict(self._counters):
            setattr(self._counters, name, 0)
        if self._rejections:
            self._rejections.reset_counters()

    def drain_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    @property
    def _holds_packets(self) -> bool:
        return bool(self._streams.waiting or self._state.held_packets)

    def _settle(self, number: int, burst: int, awaited: int) -> None:
        blocks = [*self._unsettled[-_MOST_UNSETTLED:], (number, burst)]
        self._unsettled = [block for block in blocks if block[0] >= awaited]
        if settled := [block for block in blocks if block[0] < awaited]:
            self._state.settled_burst = max(settled)[1]

    def _end_wait(self) -> None:
        self._times.wait.end(self._now, begins_again=self._holds_packets)

    def _end_silence(self) -> None:
        self._delivered_at = self._now
        self._times.silence.end(self._now, begins_again=True)

    def _report(self, event: Event | None) -> None:
        if event and len(self._events) < _MAX_EVENTS:
            self._events.append(event)

    def _begin_session(self, restarted: bool) -> None:
        """What the old peer may have delivered is not sent again: a gap is better than a double."""
        if restarted:
            abandoned = self._state.held_packets
            self._report(Event("warning", "peer_restarted", {"abandoned": abandoned}))
        self._sent_messages |= self._streams.has_sent(_MESSAGES)
        self._streams.restart(self._sent_messages * _MESSAGE_MASK, restarted * _MESSAGE_MASK)
        self._recent.clear()
        self._unsettled.clear()
        if not self._holds_packets:
            self._end_wait()

    def _read_other(self, payload: bytes) -> None:
        """A block that is not data of this session: a handshake, or a stale or wrong one."""
        sessions, hello = self._session.count, self._sealer.open_hello(payload)
        if hello is None and self._rejections and (cause := self._sealer.diagnose(payload)):
            self._report(self._rejections.add(cause, self._now))
        needs_answer = self._session.on_other(hello)
        if self._session.count != sessions:
            self._begin_session(restarted=self._session.replaces_another)
        if needs_answer:
            kernels.streams_acknowledge_all(self._state)
        else:
            self._counters.rejected_blocks += self._session.established


def _keyed_sealer(keys: LinkKeys) -> Sealer:
    from common.link.keyed import KeyedSealer  # A cell without keys never loads the library.

    return KeyedSealer(keys)
