"""A link's reliable byte streams, and the queues that feed them.

Their records, acknowledgements and repairs are in c_kernels/src/streams.c. Packets leave their
queues only as a burst needs them, so that the queues see all delay.
"""

from collections import Counter
from collections.abc import Sequence
from enum import Enum

from c_kernels.native import ffi, kernels, lib
from common.link.counters import LinkCounters
from common.link.queues import IpQueue, MessageQueue
from common.link.times import LinkTimes

WINDOW_BYTES: int = lib.STREAM_WINDOW_BYTES
#: The least and the most demand. Between them, a link is *quiet*: it has only a few
#: acknowledgements, probes or repeats to send.
SILENT: int = lib.STREAMS_SILENT
BUSY: int = lib.STREAMS_BUSY
#: What a pop gives in place of a length: this for a gap, and more for nothing.
_GAP_LENGTH: int = lib.STREAMS_GAP
_COUNTERS = ("acknowledged_bytes", "delivered_bytes", "retransmitted_bytes", "repeated_bytes")
#: For each mask of streams, those in it.
_AMONG = [[s for s in range(lib.STREAMS) if mask >> s & 1] for mask in range(1 << lib.STREAMS)]


class Gap(Enum):
    """Stands among received messages where a restart lost some, or may have."""

    GAP = "gap"


class Streams:
    def __init__(
        self,
        queues: Sequence[MessageQueue | IpQueue],
        counters: LinkCounters,
        times: LinkTimes,
        probe_slots: int,
    ) -> None:
        """Without credit, a stream asks for more every `probe_slots`, in case a grant was lost."""
        #: The `Streams` of api/streams.h.
        self.state = ffi.gc(kernels.streams_new(probe_slots), kernels.streams_free)
        self._queues, self._counters, self._times = queues, counters, times
        self._queued_bytes = self.state.queued_bytes
        #: Bit s: stream s has packets in its queue.
        self.waiting = 0
        self._bodies = ffi.new("char[]", 0)
        self._body_bytes = ffi.buffer(self._bodies)

    def on_queue_change(self, stream: int) -> None:
        self._queued_bytes[stream] = size = self._queues[stream].waiting_bytes
        self.waiting = self.waiting | 1 << stream if size else self.waiting & ~(1 << stream)

    def write(self, count: int, size: int, now: int) -> list[bytes]:
        """A burst's bodies of `size` bytes: as many of `count` as there is use for."""
        state, room = self.state, count * size
        for stream in _AMONG[self.waiting]:
            shortfall = kernels.streams_shortfall(state, stream, room)
            for packet, since in self._queues[stream].take(shortfall, now):
                kernels.streams_push(state, stream, packet, len(packet), since)
            self.on_queue_change(stream)
        if room > len(self._body_bytes):
            self._bodies = ffi.new("char[]", room)
            self._body_bytes = ffi.buffer(self._bodies)
        used, bodies = (
            kernels.streams_write(state, self._bodies, count, size, now),
            self._body_bytes,
        )
        return [bodies[start : start + size] for start in range(0, used * size, size)]

    def on_lost(self, burst: int, blocks: int) -> None:
        """The first hop has lost the blocks of that burst whose bits are set."""
        bits = blocks.to_bytes((blocks.bit_length() + 7) // 8, "little")
        kernels.streams_on_lost(self.state, burst, bits, len(bits))

    def count_delays(self) -> None:
        """Of the packets that have been acknowledged since the last call."""
        state, counters = self.state, self._counters
        delays = ffi.unpack(state.delays, state.delay_count) if state.delay_count else []
        counters.delay_slots_sum += sum(delays)
        counters.delay_count += len(delays)
        self._times.on_acknowledged(Counter(delays))
        kernels.streams_forget_delays(state)

    def pop(self, among: int) -> bytes | Gap | None:
        """The next whole packet of the first stream in this mask that has one."""
        if (length := kernels.streams_pop(self.state, among)) < _GAP_LENGTH:
            packet: bytes = ffi.unpack(self.state.packet, length)
            return packet
        return Gap.GAP if length == _GAP_LENGTH else None

    def restart(self, outgoing_gaps: int, incoming_gaps: int) -> None:
        """Begin a session. Each mask names the streams that open with a gap."""
        kernels.streams_restart(self.state, outgoing_gaps, incoming_gaps)

    def has_sent(self, stream: int) -> bool:
        return bool(kernels.streams_status(self.state, stream).has_sent)

    @property
    def counters(self) -> dict[str, int]:
        each = [kernels.streams_status(self.state, s) for s in range(len(self._queues))]
        return {name: getattr(self.state, name) for name in _COUNTERS} | {
            "queued_bytes": sum(queue.size_bytes for queue in self._queues),
            "unacknowledged_bytes": sum(status.held_bytes for status in each),
            "unread_bytes": sum(status.unread_bytes for status in each),
        }

    def reset_counters(self) -> None:
        for name in _COUNTERS:
            setattr(self.state, name, 0)
