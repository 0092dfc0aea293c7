"""Takes a running cell through the stages. Each rests on those before it, so the first that fails
is the last."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import islice

from common.control import commands
from common.control.commands import Reply
from common.errors import RunError, UsageError
from pncb.ctl.diagnosis import Statuses, diagnose
from pncb.doctor.finding import Finding, fault
from pncb.doctor.peers import probe_peer
from pncb.experiment.cell import CellMethods
from pncb.experiment.forcing import force_route
from pncb.experiment.testbed import Testbed, checked_replies
from pncb.first_run.gains import HIGHEST_DBFS, LOWEST_DBFS, GainAdvice, Gains, is_clipping
from pncb.first_run.hearing import HEALTHY_PPM, judge_beacon, judge_links
from pncb.first_run.links import HEALTHY_SNR_DB, Links, best_relay, mean_links
from pncb.first_run.network import judge_network
from pncb.first_run.timing import HEALTHY_MARGIN_US, judge_timing
from pncb.first_run.traffic import (
    HEALTHY_DECODED_SHARE,
    HEALTHY_GAP_SECONDS,
    judge_cell,
    judge_collision,
)
from pncb.interrupts import undone
from pncb.traffic.flows import Traffic

#: On the wall clock: how long processes that were started a moment ago may take to meet.
START_SECONDS, _RETRY_SECONDS = 10.0, 0.5
#: In air time. A hidden UE must wait for a relay to repeat the beacon.
SYNC_SECONDS = 5.0
#: In air time, with frames of up to 10 ms: for a plan to come and fill, and for each measurement.
WARM_UP_SECONDS, COUNT_SECONDS = 1.5, 1.5
_READINGS = 5
#: A collision takes the first that fits a block into the cell's slots.
_COLLISION_RATES = ("bpsk-1/3", "qpsk-1/2", "qpsk-3/4")
_MOST_WARNINGS = 100

_HEALTHY_NETWORK = "each answers, gets samples, and is in touch with the base station"
_HEALTHY_BEACON = (
    f"all follow the beacon, within {HEALTHY_PPM:g} ppm; no burst is late, and a USRP's margin is "
    f"{HEALTHY_MARGIN_US / 1e3:g} ms or more"
)
_HEALTHY_LINKS = (
    f"an SNR of {HEALTHY_SNR_DB:g} dB or more; each node's strongest sender at {LOWEST_DBFS:g} to "
    f"{HIGHEST_DBFS:g} dBFS"
)
_HEALTHY_COLLISION = (
    f"the relay decodes {HEALTHY_DECODED_SHARE:.0%} or more at a slow rate, and both ends get "
    "their data"
)
_HEALTHY_CELL = f"checked data flows both ways, with no pause above {HEALTHY_GAP_SECONDS:g} s"


@dataclass
class Stage:
    name: str
    title: str
    healthy: str
    findings: list[Finding] = field(default_factory=list)
    #: What the findings were made from: the nodes' last statuses, and their logs' first warnings.
    statuses: Statuses = field(default_factory=dict)
    warnings: list[Reply] = field(default_factory=list)

    @property
    def has_failed(self) -> bool:
        return any(finding.status == "failed" for finding in self.findings)


class FirstRun:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed, self._config, self._cell = testbed, testbed.config, CellMethods(testbed)
        self._frame_scale = max(1.0, self._config.cell.frame_ms / 10)
        self._statuses: Statuses = {}
        self._links: Links = {}
        #: From the latest levels.
        self.gains: Gains = {}
        self.plan: list[tuple[Stage, Callable[[], Iterable[Finding]]]] = [
            (Stage("network", "Every node runs", _HEALTHY_NETWORK), self._network),
            (Stage("beacon", "One radio hears another", _HEALTHY_BEACON), self._beacon),
            (Stage("links", "Each link, both ways", _HEALTHY_LINKS), self._each_link),
            (Stage("collision", "A collision", _HEALTHY_COLLISION), self._collisions),
            (Stage("cell", "The whole cell", _HEALTHY_CELL), self._whole_cell),
        ]

    def stages(self) -> Iterator[Stage]:
        """Each as it ends."""
        for stage, examine in self.plan:
            lines = self._testbed.events(list(self._testbed.roles), "", timeout=0)
            try:
                stage.findings.extend(examine())
            except (RunError, UsageError) as error:
                remedy = "mend that and run this again; if a node has ended, its log says why"
                stage.findings.append(fault("stopped", str(error), remedy))
            stage.statuses = self._statuses
            warnings = (line for line in lines if line["level"] in ("warning", "error"))
            stage.warnings = list(islice(warnings, _MOST_WARNINGS))
            yield stage
            if stage.has_failed:
                return

    def _network(self) -> Iterable[Finding]:
        config, deadline = self._config, time.monotonic() + START_SECONDS
        while True:
            self._statuses = self._testbed.ask(self._testbed.roles, commands.Status())
            findings = judge_network(config, self._statuses, lambda _: None)
            if all(f.status == "ok" for f in findings) or time.monotonic() > deadline:
                return judge_network(config, self._statuses, lambda name: probe_peer(config, name))
            time.sleep(_RETRY_SECONDS)

    def _beacon(self) -> Iterator[Finding]:
        self._testbed.wait(
            SYNC_SECONDS * self._frame_scale,
            lambda: all(s["synced"] for s in self._read().values()),
        )
        advice = self._listen()
        yield from judge_beacon(self._config, self._statuses, self._links)
        yield from (finding for finding in advice.findings() if finding.status == "failed")
        yield from judge_timing(self._config, self._statuses)

    def _each_link(self) -> Iterator[Finding]:
        advice = self._listen()
        yield from judge_links(self._config, self._links, advice)
        yield from advice.findings()
        yield from judge_timing(self._config, self._statuses)

    def _collisions(self) -> Iterator[Finding]:
        for ue in self._config.ue:
            relay = best_relay(self._config, self._links, ue.name)
            if relay is None:
                yield fault(ue.name, "not tried, without a relay", "add a [[relay]]", matters=False)
                continue
            with undone() as undo:
                self._force_collision(undo, ue.name, relay)
                totals, causes = self._carry([{"ue": ue.name}], ues=1)
            row = next(row for row in totals["ues"] if row["name"] == ue.name)
            yield judge_collision(row, self._statuses[relay], self._links, causes)
            yield from self._under_load()

    def _force_collision(self, undo: ExitStack, ue: str, relay: str) -> None:
        *slower, fastest = _COLLISION_RATES
        for mcs in slower:
            with suppress(UsageError):
                return force_route(self._cell, undo, ue, relay, mcs)
        return force_route(self._cell, undo, ue, relay, fastest)

    def _whole_cell(self) -> Iterator[Finding]:
        totals, causes = self._carry("both", len(self._config.ue))
        yield from judge_cell(totals, self._statuses, causes)
        yield from self._under_load()

    def _listen(self) -> GainAdvice:
        self._cell.reset_counters()
        readings = []
        for _ in range(_READINGS):
            self._testbed.wait(COUNT_SECONDS * self._frame_scale / _READINGS)
            readings.append(self._read())
        self._links = mean_links(readings)
        return self._advise()

    def _carry(self, traffic: Traffic, ues: int) -> tuple[Reply, str]:
        """The run's totals, and why the cell is stuck if it is."""
        self._cell.reset_counters()
        before = self._read()
        warm_up_seconds = WARM_UP_SECONDS * self._frame_scale * (1 + ues) / 2
        seconds = COUNT_SECONDS * self._frame_scale
        totals = self._cell.run(seconds, traffic, warm_up_seconds=warm_up_seconds)
        return totals, " ".join(diagnose(self._read(), before))

    def _under_load(self) -> Iterator[Finding]:
        """Two senders at once can clip where one did not, and data takes the hosts' time."""
        if any(map(is_clipping, self._statuses.values())):
            yield from self._advise().findings()
        yield from judge_timing(self._config, self._statuses)

    def _advise(self) -> GainAdvice:
        advice = GainAdvice(self._config, self._statuses, self._links)
        self.gains = advice.gains
        return advice

    def _read(self) -> Statuses:
        self._statuses = checked_replies(self._testbed.ask(self._config.nodes, commands.Status()))
        return self._statuses
