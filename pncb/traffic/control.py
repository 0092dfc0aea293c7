"""Starts and stops flows in a cell's ends, live or simulated."""

import base64
import math
import time
from collections.abc import Collection, Iterator, Sequence
from hashlib import sha256
from typing import TypeVar

from common.config.schema import BASESTATION
from common.control.commands import Command, Reply
from common.errors import RunError
from common.traffic.commands import SERIALS, AddFlows, AddTrace, Flow, RunFlows, TakePackets
from pncb.experiment.testbed import Testbed, checked_replies
from pncb.traffic.flows import FlowSpec

T = TypeVar("T")

#: So many fit in a command.
_FLOWS_AT_ONCE, _PACKETS_AT_ONCE = 30, 150
_RENEWALS_A_LEASE = 5


class TrafficControl:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        #: The flows that are running, with their serial numbers.
        self.flows: dict[FlowSpec, int] = {}
        self._ends: list[str] = []
        self._serial = 0
        self._records: bytearray | None = None
        self._renewed_at = -math.inf
        testbed.while_waiting = self._renew_if_due

    def start(self, flows: Sequence[FlowSpec], running: Collection[str]) -> None:
        """Run these in place of any others, at those ends that are `running`. A flow that is
        there already carries on."""
        new = {flow: self._next_serial() for flow in flows if flow not in self.flows}
        self.flows = {flow: (self.flows | new)[flow] for flow in flows}
        ends = [BASESTATION, *(flow.ue for flow in flows)] if flows else []
        self._ends = [end for end in dict.fromkeys(self._ends + ends) if end in running]
        for end in self._ends:
            self._add(end, {f: serial for f, serial in new.items() if end in (BASESTATION, f.ue)})
        self._run()
        self._ends = [end for end in self._ends if end in ends]

    def stop(self) -> None:
        """An end that cannot be told has stopped, or stops its flows when their lease ends."""
        self._testbed.ask(self._ends, RunFlows(self._testbed.owner, (), 0.0))
        self.flows, self._ends, self._records = {}, [], None

    def finish(self) -> dict[str, Reply]:
        """Stop the flows, and return each end's last status with them. It is the one in its log,
        so a report gives the same figures."""
        self.flows = {}
        statuses = {end: reply["logged"] for end, reply in self._run().items()}
        for end, status in statuses.items():
            if status is None:
                raise _flows_lost(end)
        return statuses

    def check(self) -> None:
        """Raise RunError if wrong data has arrived, or an end has lost its flows."""
        self._run()

    def play_traces(self) -> None:
        if any(flow.trace for flow in self.flows):
            self._run(play_traces=True)

    def keep_packets(self) -> None:
        self._records = bytearray()
        self._run()

    def take_packets(self) -> bytes:
        """The ends' records since `keep_packets`. They then keep no more."""
        self._fetch_records()
        records, self._records = bytes(self._records or b""), None
        self._run()
        return records

    def _next_serial(self) -> int:
        while (serial := self._serial % SERIALS) in self.flows.values():
            self._serial += 1
        self._serial += 1
        return serial

    def _add(self, end: str, flows: dict[FlowSpec, int]) -> None:
        owner, config = self._testbed.owner, self._testbed.config
        seed = f"{config.air.seed}:{config.cell.id}" if config.cell.id else str(config.air.seed)
        added = [
            Flow(serial, f.ue, f.model, f.direction, f.bytes, f.interval_ms, _seed_of(f, seed))
            for f, serial in flows.items()
        ]
        for batch in _batches(added, _FLOWS_AT_ONCE):
            self._ask([end], AddFlows(owner, batch))
        for flow, serial in flows.items():
            for packets in _batches(flow.trace if flow.sender == end else (), _PACKETS_AT_ONCE):
                self._ask([end], AddTrace(owner, serial, packets))
                if self._testbed.lease_seconds:
                    self._hold_others(end)

    def _hold_others(self, end: str) -> None:
        """A long trace must not outlast the time that the other ends give us."""
        if self._is_renewal_due():
            self._ask([e for e in self._ends if e != end], AddFlows(self._testbed.owner, ()))
            self._renewed_at = time.monotonic()

    def _run(self, *, play_traces: bool = False) -> dict[str, Reply]:
        testbed, serials = self._testbed, tuple(self.flows.values())
        keeps = self._records is not None
        command = RunFlows(testbed.owner, serials, testbed.lease_seconds, keeps, play_traces)
        self._renewed_at = time.monotonic()
        replies = self._ask(self._ends, command)
        for end, reply in replies.items():
            if reply["wrong_packets"]:
                raise RunError(f"{end} was given data that its peer never sent")
            if reply["flows"] != sum(end in (BASESTATION, flow.ue) for flow in self.flows):
                raise _flows_lost(end)
        return replies

    def _is_renewal_due(self) -> bool:
        lease_seconds = self._testbed.lease_seconds or math.inf
        return time.monotonic() - self._renewed_at > lease_seconds / _RENEWALS_A_LEASE

    def _renew_if_due(self) -> None:
        if self._is_renewal_due():
            self._run()
            self._fetch_records()

    def _fetch_records(self) -> None:
        ends = self._ends
        while ends and self._records is not None:
            replies = self._ask(ends, TakePackets(self._testbed.owner))
            self._records += b"".join(base64.b64decode(r["records"]) for r in replies.values())
            ends = [end for end, reply in replies.items() if reply["has_more"]]

    def _ask(self, ends: Sequence[str], command: Command) -> dict[str, Reply]:
        return checked_replies(self._testbed.ask(ends, command))


def _flows_lost(end: str) -> RunError:
    return RunError(f"{end} has lost its flows: it was restarted, or we were held up")


def _seed_of(flow: FlowSpec, cell_seed: str) -> int:
    """It depends on no other flow, so that adding one leaves the rest as they were."""
    name = f"{cell_seed} {flow.ue} {flow.model} {flow.direction} {flow.bytes} {flow.interval_ms}"
    return int.from_bytes(sha256(f"{name} {flow.twin}".encode()).digest()[:6])


def _batches(items: Sequence[T], size: int) -> Iterator[tuple[T, ...]]:
    for start in range(0, len(items), size):
        yield tuple(items[start : start + size])
