"""The two ends of a flow, and what each counts."""

import math
from array import array
from collections import deque
from dataclasses import dataclass
from typing import Any

from common.histogram import Histogram
from common.link.ip import OTHER_STREAM, TCP_STREAM
from common.link.link import DataLink
from common.traffic.commands import PACKET_RECORD, Flow
from common.traffic.sources import SCHEDULES, Schedule
from common.traffic.stream import MODULUS, CheckedStream, flow_of

#: A packet that is still missing this long after it was sent counts as lost.
OVERDUE_SECONDS = 1.0


@dataclass(slots=True)
class PacketRecords:
    """A PACKET_RECORD for each packet of a node's flows, while someone wants them."""

    kept: bytearray | None = None


@dataclass(slots=True)
class Present:
    """Schedules follow the node's own clock, which never leaps. Packets bear the
    cell's time, which both ends know from the beacon."""

    own_seconds: float = 0.0
    cell_seconds: float = 0.0
    slot: int = 0  # As the links count them.


class FlowSender:
    def __init__(
        self, flow: Flow, number: int, link: DataLink, now: Present, records: PacketRecords
    ) -> None:
        self._flow, self._number, self._link = flow, number, link
        self._now, self._records = now, records
        self._stream = CheckedStream(number)
        #: Microseconds and bytes, by turns.
        self.trace = array("q")
        self._schedule: Schedule = iter(())
        self._next: tuple[float, int] | None = None
        self._began_seconds: float | None = None
        self._counted_from = 0
        self._recent: deque[float] = deque()

    def start(self) -> None:
        """A saturated flow stands for a TCP transfer, and the others for UDP and ICMP."""
        if self._flow.model == "saturated":
            self._link.saturate(TCP_STREAM, self._number, self._packet)
        elif self._flow.model in SCHEDULES:
            self._follow(SCHEDULES[self._flow.model](self._flow))

    def play_trace(self) -> None:
        if self.trace:
            self._follow(zip((us / 1e6 for us in self.trace[::2]), self.trace[1::2], strict=True))

    def stop(self) -> None:
        self._link.saturate(TCP_STREAM, self._number, None)
        self._link.withdraw(lambda p: flow_of(p) == self._number)

    def send_due(self) -> None:
        """Each bears the time at which it fell due, so its delay includes the wait for this."""
        now = self._now
        if self._began_seconds is None:
            self._began_seconds = now.own_seconds
        elapsed_seconds = now.own_seconds - self._began_seconds
        while self._next and self._next[0] <= elapsed_seconds:
            waited_seconds, size_bytes = elapsed_seconds - self._next[0], self._next[1]
            packet = self._packet(size_bytes, waited_seconds)
            self._link.queue_packet(packet, OTHER_STREAM, self._number.to_bytes(4), now.slot)
            self._recent.append(now.own_seconds - waited_seconds)
            self._next = next(self._schedule, None)
        while self._recent and self._recent[0] < now.own_seconds - OVERDUE_SECONDS:
            self._recent.popleft()

    def status(self) -> dict[str, Any]:
        sent = self._stream.sent
        recent = sent if self._flow.model == "saturated" else len(self._recent)
        return {"sent": sent - self._counted_from, "next_number": sent, "recent": recent}

    def reset_counters(self) -> None:
        self._counted_from = self._stream.sent

    def _follow(self, schedule: Schedule) -> None:
        self._schedule, self._next, self._began_seconds = schedule, next(schedule), None

    def _packet(self, size_bytes: int = 0, waited_seconds: float = 0.0) -> bytes:
        """By default, one of the flow's own size that is due now."""
        stream, size_bytes = self._stream, size_bytes or self._flow.bytes
        cell_seconds = self._now.cell_seconds - waited_seconds
        packet = stream.packet(size_bytes, round(cell_seconds * 1e6))
        if (records := self._records.kept) is not None:
            serial = self._flow.serial
            records += PACKET_RECORD.pack(serial, size_bytes, stream.sent, cell_seconds, math.nan)
        stream.sent += 1
        return packet


class FlowReceiver:
    """Its bytes are all that arrive in a count. Its packets are those also sent in it."""

    def __init__(self, flow: Flow, number: int, now: Present, records: PacketRecords) -> None:
        self._serial, self._now, self._records = flow.serial, now, records
        self._stream = CheckedStream(number)
        self.reset_counters()

    def take(self, packet: bytes) -> bool:
        """False if it is wrong."""
        stream, now = self._stream, self._now
        expected, sent_us = stream.expected, stream.on_packet(packet)
        if sent_us is None:
            return False
        self._bytes += len(packet)
        delay_us = (now.cell_seconds * 1e6 - sent_us) % MODULUS
        if now.own_seconds - delay_us / 1e6 >= self._since_seconds:
            if missing := stream.expected - 1 - expected:
                self._dropped += missing
                if not self._delays.total:
                    self._dropped_at_start = missing
            self._delays.add(delay_us)
            if (records := self._records.kept) is not None:
                times = now.cell_seconds - delay_us / 1e6, now.cell_seconds
                records += PACKET_RECORD.pack(
                    self._serial, len(packet), stream.expected - 1, *times
                )
        return True

    def status(self) -> dict[str, Any]:
        seconds = self._now.own_seconds - self._since_seconds
        return {
            "seconds": round(seconds, 6),
            "since_s": round(self._now.cell_seconds - seconds, 6),
            "delivered": self._delays.total,
            "dropped": self._dropped,
            "dropped_at_start": self._dropped_at_start,
            "delivered_bytes": self._bytes,
            "expected_number": self._stream.expected,
            "delay_us": self._delays.to_json(),
        }

    def reset_counters(self) -> None:
        self._since_seconds = self._now.own_seconds
        self._bytes: int = 0
        self._dropped: int = 0
        #: Missing before the first delivery, and so perhaps sent before the count.
        self._dropped_at_start = 0
        self._delays: Histogram = Histogram()
