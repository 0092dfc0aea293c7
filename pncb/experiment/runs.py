"""How a run is measured: the same steps for a live cell, a simulated one and `pncb demo`.

    attach | settle | drain | warm up | count

Each step before the count is taken only if something calls for it, so that a run holds neither the
cell's start-up nor anything of the run before.
"""

import math
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

from common.config.schema import BASESTATION
from common.control import commands
from common.control.commands import Reply
from common.errors import UsageError
from pncb.ctl.diagnosis import stale_plans
from pncb.experiment.testbed import Testbed, checked_replies
from pncb.results.summary import summarise
from pncb.traffic.control import TrafficControl
from pncb.traffic.flows import FlowSpec, Traffic, flows_of, saturates_all
from pncb.traffic.packets import Packets, packet_arrays

#: In air time: how long a UE may take to get a plan; the measured SNRs and the choice of relay to
#: settle; and the pipeline to fill, for each UE.
_ATTACH_SECONDS = 10.0
_SETTLE_SECONDS = 1.3
_WARM_UP_SECONDS = 0.5
#: And for the split of the air time, and then the strategy, to follow a change in the traffic.
_REPLAN_SECONDS = 1.0
#: What has not arrived by then is on a link that is down.
_DRAIN_SECONDS = 2.0
#: After any other command, the cell needs time to settle.
_PASSIVE_COMMANDS = (commands.ResetCounters, commands.Marker, commands.SetLogLevel, commands.Record)


class Runs:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self.traffic = TrafficControl(testbed)
        #: Of the last run, for each of its flows.
        self.packets: list[Packets] = []
        self._settled = self._warm = False
        #: Whether the last traffic may have left the plans favouring one direction.
        self._one_way = False

    def note(self, command: commands.Command) -> None:
        """Call this with each command that the cell has taken."""
        if not (only_shows(command) or isinstance(command, _PASSIVE_COMMANDS)):
            self._settled = False

    def run(
        self, seconds: float, traffic: Traffic, warm_up_seconds: float | None
    ) -> dict[str, Any]:
        _check_seconds(seconds, warm_up_seconds)
        testbed = self._testbed
        with self.loaded(traffic, warm_up_seconds) as names:
            self.traffic.keep_packets()
            began = self.begin_count(names)
            testbed.wait(max(float(seconds), testbed.config.cell.frame_ms / 1e3))
            statuses = self._end_count(names)
            totals = summarise(list(statuses.values()), time.monotonic() - began)
            self.packets = packet_arrays(self.traffic.take_packets(), list(statuses.values()))
        if warm_up_seconds is None:
            for note in stale_plans(statuses[BASESTATION]):
                warnings.warn(note, RuntimeWarning, stacklevel=3)
        return totals

    def begin_count(self, names: Iterable[str]) -> float:
        """Returns the monotonic clock's time."""
        checked_replies(self._testbed.ask(names, commands.ResetCounters()))
        self.traffic.play_traces()
        return time.monotonic()

    def _end_count(self, names: list[str]) -> dict[str, Reply]:
        """Each node's status. A live cell's flows stop here, so that its logs hold no more."""
        ends = self.traffic.finish() if self._testbed.lease_seconds else {}
        others = [name for name in names if name not in ends]
        statuses = ends | checked_replies(self._testbed.ask(others, commands.Status()))
        return {name: statuses[name] for name in names}

    @contextmanager
    def loaded(self, traffic: Traffic, warm_up_seconds: float | None = None) -> Iterator[list[str]]:
        """Ready for the count. Afterwards a live cell goes on, and so is left quiet. A simulated
        one stands still, and keeps its traffic for the next run."""
        flows = flows_of(self._testbed.config, traffic)
        try:
            is_for_all = saturates_all(self._testbed.config, traffic)
            names = self._prepare(flows, is_for_all, warm_up_seconds)
            started = list(self.traffic.flows)
            yield names
        except BaseException:
            self._settled = False
            self.traffic.stop()
            raise
        if self._testbed.lease_seconds and started:
            self._warm = False
            self.traffic.stop()
            self._drain(started)

    def _prepare(
        self, flows: list[FlowSpec], is_for_all: bool, warm_up_seconds: float | None
    ) -> list[str]:
        """Take the steps before the count, and return the nodes that are running."""
        testbed, names = self._testbed, self._running_nodes()
        ues = [name for name in names if testbed.roles[name] == "ue"]
        if is_for_all:
            flows = [flow for flow in flows if flow.ue in ues]
        one_way = _favours_one_way(flows)
        if set(flows) != set(self.traffic.flows):
            self._warm = False
        if warm_up_seconds is None:
            ended = [flow for flow in self.traffic.flows if flow not in flows]
            self.traffic.start([flow for flow in flows if flow in self.traffic.flows], names)
            if not self._settled:
                self.settle(ues)
            self._drain([flow for flow in ended if flow.ue in ues])
        self.traffic.start(flows, names)
        if warm_up_seconds is not None:
            testbed.wait(float(warm_up_seconds))
        elif not self._warm:
            replans = flows and (one_way or self._one_way)
            filling_seconds = _WARM_UP_SECONDS * self._pipeline_scale(len(ues))
            testbed.wait(max(filling_seconds, _WARM_UP_SECONDS + _REPLAN_SECONDS * bool(replans)))
            self._warm = True
        if flows:
            self._one_way = one_way
        return names

    def settle(self, ues: list[str]) -> None:
        """Wait until the cell is up. A UE that is out of reach is left without a plan."""
        self._testbed.wait(_ATTACH_SECONDS, lambda: set(ues) <= set(self._basestation()["plans"]))
        self._testbed.wait(_SETTLE_SECONDS)
        self._settled, self._warm = True, False

    def _drain(self, ended: list[FlowSpec]) -> None:
        """Let the packets that these flows left under way arrive."""
        links = {flow.link for flow in ended} - {flow.link for flow in self.traffic.flows}

        def is_empty() -> bool:
            replies = self._testbed.ask({sender for sender, _ in links}, commands.Counters())
            return not any(
                replies[sender]["ok"] and replies[sender]["links"][peer]["unacknowledged_bytes"]
                for sender, peer in links
            )

        if links:
            self._testbed.wait(_DRAIN_SECONDS * self._pipeline_scale(1), is_empty)

    def _pipeline_scale(self, ues: int) -> float:
        """A pipeline's length is a number of the UE's own frames."""
        return max(ues, 1) * max(self._testbed.config.cell.frame_ms / 10, 1)

    def _basestation(self) -> Reply:
        replies = checked_replies(self._testbed.ask([BASESTATION], commands.Status()))
        status: Reply = replies[BASESTATION]
        return status

    def _running_nodes(self) -> list[str]:
        """A node that is switched off is left out. One that serves the cell but doesn't answer us
        is an error, because the totals would lack its share."""
        replies = self._testbed.ask(self._testbed.config.nodes, commands.Status())
        if not all(reply["ok"] for reply in replies.values()):
            self._basestation()
            self._testbed.wait(_SETTLE_SECONDS)  # For the base station to miss one just stopped.
            peers = self._basestation()["peers"]
            checked_replies({name: reply for name, reply in replies.items() if name in peers})
        return [name for name, reply in replies.items() if reply["ok"]]


def only_shows(command: commands.Command) -> bool:
    return command in (commands.Status(), commands.Counters(), commands.SetGains()) or (
        isinstance(command, commands.ForcePlan) and command == commands.ForcePlan(command.ue)
    )


def _favours_one_way(flows: list[FlowSpec]) -> bool:
    """Whether some UE has traffic one way, and less or none the other."""
    down, up = (
        {(flow.ue, flow.model) for flow in flows if flow.direction == way} for way in ("down", "up")
    )
    return down != up


def _check_seconds(seconds: float, warm_up_seconds: float | None) -> None:
    def finite(value: object) -> bool:
        return isinstance(value, Real) and math.isfinite(value)

    if not (finite(seconds) and seconds > 0):
        raise UsageError(f"seconds must be above zero, not {seconds!r}")
    if warm_up_seconds is not None and not (finite(warm_up_seconds) and warm_up_seconds >= 0):
        raise UsageError(f"warm_up_seconds must be zero or more, not {warm_up_seconds!r}")
