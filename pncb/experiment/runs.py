"""How a run is measured: the same steps for a live cell, a simulated one and `pncb demo`.

    attach | settle | drain | warm up | count

Each step before the count is taken only if something calls for it, so that a run holds neither the
cell's start-up nor anything of the run before.
"""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

from common.config.convert import suggest
from common.config.schema import BASESTATION
from common.control import commands
from common.control.commands import Reply
from common.errors import UsageError
from pncb.ctl.diagnosis import stale_plans
from pncb.experiment.testbed import Direction, Testbed, checked_replies
from pncb.results.summary import summarise

#: The ways that each kind of traffic saturates.
TRAFFIC = {"both": ("down", "up"), "down": ("down",), "up": ("up",), "none": ()}

#: In air time: how long a UE may take to get a plan; the measured SNRs and the choice of relay to
#: settle; and the pipeline to fill, for each UE.
_ATTACH_SECONDS = 10.0
_SETTLE_SECONDS = 1.3
_WARM_UP_SECONDS = 0.5
#: And for the split of the air time, and then the strategy, to follow a change in the traffic.
_REPLAN_SECONDS = 1.0
#: A backlog that doesn't shrink for this long is on a link that is down.
_STALL_SECONDS = 2.0
#: After any other command, the cell needs time to settle.
_PASSIVE_COMMANDS = (
    *(commands.Status, commands.Counters, commands.ResetCounters),
    *(commands.Marker, commands.SetLogLevel, commands.Record),
)


class Runs:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._settled = self._warm = False
        #: Whether the last traffic may have left the plans favouring one direction.
        self._one_way = False

    def note(self, command: commands.Command) -> None:
        """Call this with each command that the cell has taken."""
        only_shows = command == commands.SetGains() or (
            isinstance(command, commands.ForcePlan) and command == commands.ForcePlan(command.ue)
        )
        if not (only_shows or isinstance(command, _PASSIVE_COMMANDS)):
            self._settled = False

    def run(self, seconds: float, traffic: str, warm_up_seconds: float | None) -> dict[str, Any]:
        _check_arguments(seconds, traffic, warm_up_seconds)
        testbed = self._testbed
        with self.loaded(seconds, traffic, warm_up_seconds) as names:
            checked_replies(testbed.ask(names, commands.ResetCounters()))
            began = time.monotonic()
            testbed.wait(max(seconds, testbed.config.cell.frame_ms / 1e3))
            statuses = checked_replies(testbed.ask(names, commands.Status()))
            totals = summarise(list(statuses.values()), time.monotonic() - began)
        if warm_up_seconds is None:
            for note in stale_plans(statuses[BASESTATION]):
                warnings.warn(note, RuntimeWarning, stacklevel=3)
        return totals

    @contextmanager
    def loaded(
        self, seconds: float, traffic: str, warm_up_seconds: float | None = None
    ) -> Iterator[list[str]]:
        """`prepare`, and afterwards leave the cell as it should be between runs."""
        try:
            yield self.prepare(seconds, traffic, warm_up_seconds)
        except BaseException:
            self._settled = False
            self._testbed.end_run(lambda: None)
            raise
        self._testbed.end_run(self._drain)

    def prepare(
        self, seconds: float, traffic: str, warm_up_seconds: float | None = None
    ) -> list[str]:
        """Take the steps before the count, and return the nodes that are running."""
        testbed, names = self._testbed, self._running_nodes()
        ues = [name for name in names if testbed.roles[name] == "ue"]
        directions = [Direction(ue, way) for ue in ues for way in TRAFFIC[traffic]]
        one_way = len(TRAFFIC[traffic]) == 1
        testbed.check_access(directions)
        if set(directions) != set(testbed.saturated):
            self._warm = False
        if warm_up_seconds is None:
            testbed.saturate([d for d in testbed.saturated if d in directions], seconds)
            if not self._settled:
                self.settle(ues)
            self._drain()
        testbed.saturate(directions, seconds)
        if warm_up_seconds is not None:
            testbed.wait(warm_up_seconds)
        elif not self._warm:
            replans = directions and (one_way or self._one_way)
            filling_seconds = _WARM_UP_SECONDS * self._pipeline_scale(len(ues))
            testbed.wait(max(filling_seconds, _WARM_UP_SECONDS + _REPLAN_SECONDS * bool(replans)))
            self._warm = True
        if directions:
            self._one_way = one_way
        return names

    def settle(self, ues: list[str]) -> None:
        """Wait until the cell is up. A UE that is out of reach is left without a plan."""
        self._testbed.wait(_ATTACH_SECONDS, lambda: set(ues) <= set(self._basestation()["plans"]))
        self._testbed.wait(_SETTLE_SECONDS)
        self._settled, self._warm = True, False

    def _drain(self) -> None:
        testbed, before_bytes = self._testbed, math.inf
        while 0 < testbed.backlog_bytes < before_bytes:
            before_bytes = testbed.backlog_bytes
            testbed.drain(_STALL_SECONDS * self._pipeline_scale(1))
        if testbed.backlog_bytes:
            self._settled = False  # Should the link return, the rest takes some air time.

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


def _check_arguments(seconds: float, traffic: str, warm_up_seconds: float | None) -> None:
    def finite(value: object) -> bool:
        return isinstance(value, Real) and math.isfinite(value)

    if not (finite(seconds) and seconds > 0):
        raise UsageError(f"seconds must be above zero, not {seconds!r}")
    if not (isinstance(traffic, str) and traffic in TRAFFIC):
        raise UsageError(f"there is no traffic {traffic!r}; {suggest(str(traffic), TRAFFIC)}")
    if warm_up_seconds is not None and not (finite(warm_up_seconds) and warm_up_seconds >= 0):
        raise UsageError(f"warm_up_seconds must be zero or more, not {warm_up_seconds!r}")
