"""Runs the flows of one end: the base station, or a UE.

It lives in the node, as only the node knows the air's time, which in lockstep is not the wall's.
Its packets join the link where IP packets do.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from common.config.schema import BASESTATION
from common.control.commands import Command, Reply
from common.errors import UsageError
from common.link.ip import OTHER_STREAM
from common.link.link import DataLink
from common.node.core import EndCore
from common.traffic import commands
from common.traffic.commands import MAX_FLOWS, MAX_TRACE_PACKETS, PACKET_RECORD, SERIALS, Flow
from common.traffic.ends import FlowReceiver, FlowSender, PacketRecords, Present
from common.traffic.stream import flow_of, is_intact

_MAX_ANSWER_BYTES = 50_000 * PACKET_RECORD.size
#: For an owner that has added flows to start them.
_ADDING_SECONDS = 10.0


@dataclass
class _Part:
    """This end's part in a flow. The base station's in a ping is to send it back."""

    flow: Flow
    sender: FlowSender | None
    receiver: FlowReceiver | None
    row: int | None = None  # None until it runs.


class TrafficEngine:
    def __init__(self, core: EndCore, sample_rate: float, log_stats: Callable[[], Reply]):
        self._core, self._sample_rate, self._log_stats = core, sample_rate, log_stats
        self._now, self._records = Present(), PacketRecords()
        #: From the node's own clock to the cell's; None until it has heard a beacon.
        self._offset_seconds: float | None = None
        self._parts: dict[int, _Part] = {}
        self._scheduled: list[FlowSender] = []  # A saturated flow has no schedule.
        self._owner, self._lease_end = 0, -math.inf
        self._is_leased = True
        self._wrong_packets = 0

    def handlers(self) -> dict[type[Command], Callable[[Any], Reply | None]]:
        return {
            commands.AddFlows: self._add_flows,
            commands.AddTrace: self._add_trace,
            commands.RunFlows: self._run_flows,
            commands.TakePackets: self._take_packets,
        }

    def pump(self, radio_time: int) -> None:
        """Note the present, and send what has fallen due."""
        now, cell_time = self._now, self._core.cell_time(radio_time)
        now.own_seconds, now.slot = radio_time / self._sample_rate, self._core.slots_elapsed
        if cell_time is not None:
            self._offset_seconds = cell_time / self._sample_rate - now.own_seconds
        if self._offset_seconds is not None:
            now.cell_seconds = now.own_seconds + self._offset_seconds
            for sender in self._scheduled:
                sender.send_due()
        if self._parts and self._is_leased and time.monotonic() > self._lease_end:
            self._run_flows(commands.RunFlows(self._owner, (), 0.0))

    def receive_ip(self, link: DataLink) -> bytes | None:
        """The link's next IP packet. Test packets before it are checked and counted."""
        while (packet := link.receive_ip()) is not None and (flow := flow_of(packet)) is not None:
            part = self._parts.get(flow)
            if part and part.receiver:
                self._wrong_packets += not part.receiver.take(packet)
            elif not is_intact(packet):
                self._wrong_packets += 1
            elif part:
                link.queue_packet(packet, OTHER_STREAM, b"echo", self._now.slot)
            else:  # Its flow has ended, and it must not count for the next.
                link.discount(len(packet))
        return packet

    def status(self) -> dict[str, Any]:
        flows = [
            {"number": number, "row": part.row}
            | {"ue": part.flow.ue, "model": part.flow.model, "direction": part.flow.direction}
            | (part.sender.status() if part.sender else {})
            | (part.receiver.status() if part.receiver else {})
            for number, part in self._parts.items()
            if part.row is not None and (part.sender or part.receiver)
        ]
        return {"flows": flows, "wrong_packets": self._wrong_packets}

    def reset_counters(self) -> None:
        for part in self._parts.values():
            for end in (part.sender, part.receiver):
                if end:
                    end.reset_counters()

    def _claim(self, owner: int) -> None:
        if owner != self._owner:
            if self._parts:
                raise UsageError("the link is in use by another program's test traffic")
            self._owner, self._wrong_packets = owner, 0

    def _add_flows(self, command: commands.AddFlows) -> None:
        self._claim(command.owner)
        self._lease_end = max(self._lease_end, time.monotonic() + _ADDING_SECONDS)
        is_basestation = self._core.name == BASESTATION
        if len(self._parts) + len(command.flows) > 2 * MAX_FLOWS:
            raise UsageError(f"a node runs at most {MAX_FLOWS} flows")
        for flow in command.flows:
            link = self._core.links.get(flow.ue if is_basestation else BASESTATION)
            number = command.owner * SERIALS + flow.serial
            if link is None or number in self._parts:
                raise UsageError(f"flow {flow.serial} is there already, or {flow.ue} is not")
            if flow.model == "ping":
                sends = receives = not is_basestation
            else:
                sends = is_basestation == (flow.direction == "down")
                receives = not sends
            self._parts[number] = _Part(
                flow,
                FlowSender(flow, number, link, self._now, self._records) if sends else None,
                FlowReceiver(flow, number, self._now, self._records) if receives else None,
            )

    def _add_trace(self, command: commands.AddTrace) -> None:
        part = self._parts.get(command.owner * SERIALS + command.serial)
        if not (part and part.sender) or len(part.sender.trace) >= 2 * MAX_TRACE_PACKETS:
            raise UsageError(f"flow {command.serial} takes no more of a trace here")
        self._lease_end = max(self._lease_end, time.monotonic() + _ADDING_SECONDS)
        part.sender.trace.extend(value for packet in command.packets for value in packet)

    def _run_flows(self, command: commands.RunFlows) -> Reply:
        self._claim(command.owner)
        rows = {command.owner * SERIALS + serial: row for row, serial in enumerate(command.serials)}
        logged = None
        if any(part.row is None or part.row != rows.get(n) for n, part in self._parts.items()):
            logged = self._log_stats()
            self._change_to(rows)
        if command.play_traces:
            for sender in self._scheduled:
                sender.play_trace()
        self._records.kept = (self._records.kept or bytearray()) if command.keep_packets else None
        self._is_leased = command.lease_seconds is not None
        self._lease_end = time.monotonic() + (command.lease_seconds or 0.0)
        return {"flows": len(self._parts), "wrong_packets": self._wrong_packets, "logged": logged}

    def _change_to(self, rows: dict[int, int]) -> None:
        for number, part in list(self._parts.items()):
            if number not in rows:
                del self._parts[number]
                if part.sender:
                    part.sender.stop()
                continue
            if part.sender and part.row is None:
                part.sender.start()
            part.row = rows[number]
        self._scheduled = [
            part.sender
            for part in self._parts.values()
            if part.sender and part.flow.model != "saturated"
        ]

    def _take_packets(self, command: commands.TakePackets) -> Reply:
        self._claim(command.owner)
        records = self._records.kept or bytearray()
        taken = bytes(records[:_MAX_ANSWER_BYTES])
        del records[:_MAX_ANSWER_BYTES]
        return {"records": taken, "has_more": bool(records)}
