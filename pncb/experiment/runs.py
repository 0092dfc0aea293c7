"""How a run is measured: the same steps for a live cell, a simulated one and `pncb demo`.

    attach | settle | drain | warm up | count

Each step before the count is taken only if something calls for it, so that a run holds neither the
cell's start-up nor anything of the run before. Cells on one air take each step together.
"""

import math
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any, NamedTuple

from common.config.schema import BASESTATION
from common.control import commands
from common.control.commands import Reply
from common.errors import UsageError
from pncb.ctl.diagnosis import stale_plans
from pncb.experiment.testbed import Testbed, checked_replies
from pncb.results.summary import summarise
from pncb.traffic.control import TrafficControl
from pncb.traffic.flows import FlowSpec, Traffic, flows_of, saturates_all, warn_of_cut_traces
from pncb.traffic.packets import Packets, packet_arrays

#: In air time: how long a UE may take to get a plan; the measured SNRs and the choice of relay to
#: settle; and the pipeline to fill, for each UE.
_ATTACH_SECONDS = 10.0
_SETTLE_SECONDS = 1.3
_WARM_UP_SECONDS = 0.5
#: And for the split of the air time, and then the strategy, to follow a change in the traffic.
_REPLAN_SECONDS = 1.0
#: And for the rates to learn the neighbours' interference.
_NEIGHBOURS_SECONDS = 2.0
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

    def start_over(self) -> None:
        """Call this when a node has been started again, and so lacks its flows."""
        self._settled = False
        self.traffic.stop()

    def run(
        self, seconds: float, traffic: Traffic, warm_up_seconds: float | None
    ) -> dict[str, Any]:
        return run_together([self], seconds, [traffic], warm_up_seconds)[0]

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
        with loaded_together([self], [traffic], warm_up_seconds) as (names,):
            yield names

    def _warm_up_seconds(self, flows: list[FlowSpec], ues: int) -> float:
        replans = flows and (_favours_one_way(flows) or self._one_way)
        filling_seconds = _WARM_UP_SECONDS * self._pipeline_scale(ues)
        return max(filling_seconds, _WARM_UP_SECONDS + _REPLAN_SECONDS * bool(replans))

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


def run_together(
    cells: Sequence[Runs],
    seconds: float,
    traffics: Sequence[Traffic],
    warm_up_seconds: float | None,
) -> list[dict[str, Any]]:
    """Each cell's totals, over the same stretch of air time."""
    _check_seconds(seconds, warm_up_seconds)
    totals: list[dict[str, Any]] = []
    notes: list[str] = []
    with loaded_together(cells, traffics, warm_up_seconds) as running:
        for cell, names in zip(cells, running, strict=True):
            if warm_up_seconds != 0:  # That is for watching a cell, a piece at a time.
                warn_of_cut_traces(cell.traffic.flows, seconds)
            cell.traffic.keep_packets()
            began = cell.begin_count(names)
        timer = cells[0]._testbed
        timer.wait(max(float(seconds), timer.config.cell.frame_ms / 1e3))
        for cell, names in zip(cells, running, strict=True):
            statuses = cell._end_count(names)
            totals.append(summarise(list(statuses.values()), time.monotonic() - began))
            cell.packets = packet_arrays(cell.traffic.take_packets(), list(statuses.values()))
            notes += stale_plans(statuses[BASESTATION])
    for note in notes if warm_up_seconds is None else ():
        warnings.warn(note, RuntimeWarning, stacklevel=4)
    return totals


@contextmanager
def loaded_together(
    cells: Sequence[Runs], traffics: Sequence[Traffic], warm_up_seconds: float | None = None
) -> Iterator[list[list[str]]]:
    """Ready for the count, with each cell's nodes that are running. Afterwards a live cell goes
    on, and so is left quiet. A simulated one stands still, and keeps its traffic for the next run.
    """
    flows = [flows_of(cell._testbed.config, t) for cell, t in zip(cells, traffics, strict=True)]
    try:
        loads = [_load_of(*cell) for cell in zip(cells, traffics, flows, strict=True)]
        _prepare(loads, warm_up_seconds)
        yield [load.names for load in loads]
    except BaseException:
        for cell in cells:
            cell._settled = False
            cell.traffic.stop()
        raise
    for cell, _, _, started in loads:
        if cell._testbed.lease_seconds and started:
            cell._warm = False
            cell.traffic.stop()
            cell._drain(started)


def settle_together(cells: Sequence[tuple[Runs, list[str]]]) -> None:
    """Wait until each cell is up with these UEs. One out of reach is left without a plan."""

    def are_attached() -> bool:
        return all(set(ues) <= set(cell._basestation()["plans"]) for cell, ues in cells)

    timer = cells[0][0]._testbed
    timer.wait(_ATTACH_SECONDS, are_attached)
    timer.wait(_SETTLE_SECONDS)
    for cell, _ in cells:
        cell._settled, cell._warm = True, False


class _Load(NamedTuple):
    """A cell with the nodes and the UEs that are running, and the flows that it is to carry."""

    cell: Runs
    names: list[str]
    ues: list[str]
    flows: list[FlowSpec]


def _load_of(cell: Runs, traffic: Traffic, flows: list[FlowSpec]) -> _Load:
    testbed, names = cell._testbed, cell._running_nodes()
    ues = [name for name in names if testbed.roles[name] == "ue"]
    if saturates_all(testbed.config, traffic):
        flows = [flow for flow in flows if flow.ue in ues]
    return _Load(cell, names, ues, flows)


def _prepare(loads: list[_Load], warm_up_seconds: float | None) -> None:
    """Take the steps before the count."""
    timer = loads[0].cell._testbed
    for cell, _, _, flows in loads:
        if set(flows) != set(cell.traffic.flows):
            cell._warm = False
    if warm_up_seconds is None:
        _settle_and_drain(loads)
    for cell, names, _, flows in loads:
        cell.traffic.start(flows, names)
    if warm_up_seconds is not None:
        timer.wait(float(warm_up_seconds))
    elif not all(load.cell._warm for load in loads):
        seconds = max(cell._warm_up_seconds(flows, len(ues)) for cell, _, ues, flows in loads)
        timer.wait(max(seconds, _NEIGHBOURS_SECONDS if len(loads) > 1 else 0.0))
        for load in loads:
            load.cell._warm = True
    for cell, _, _, flows in loads:
        if flows:
            cell._one_way = _favours_one_way(flows)


def _settle_and_drain(loads: list[_Load]) -> None:
    ended = []
    for cell, names, ues, flows in loads:
        ended.append([flow for flow in cell.traffic.flows if flow not in flows and flow.ue in ues])
        cell.traffic.start([flow for flow in flows if flow in cell.traffic.flows], names)
    if not all(load.cell._settled for load in loads):
        settle_together([(load.cell, load.ues) for load in loads])
    for load, flows in zip(loads, ended, strict=True):
        load.cell._drain(flows)


def only_shows(command: commands.Command) -> bool:
    bare = commands.Status(), commands.Counters(), commands.SetGains(), commands.SetScheduler()
    return command in bare or (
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
