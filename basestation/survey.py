"""What the base station knows of the cell: the latest reports, and its own measurements."""

import math
from itertools import permutations

from basestation.rates import Links
from common.config.schema import BASESTATION
from common.control.messages import Measurement, Report
from common.mac.beacon import SEARCH_EVERY_FRAMES
from common.mac.layout import Layout
from common.mac.plan import Plan, Role
from common.node.meter import Meter

#: Reports come ten times a second, so a node that is silent for this long has missed three.
_SILENT_SECONDS = 0.35
_SILENT_SOUNDINGS = 2

#: By sender and receiver.
Soundings = dict[tuple[Role, Role], Measurement]


class Survey:
    def __init__(self, layout: Layout, epoch: int, meter: Meter) -> None:
        self._epoch, self._meter = epoch, meter
        self._silent_frames = max(layout.frames_in(_SILENT_SECONDS), 3)
        self._reports: dict[str, Report] = {}
        self._reported_at: dict[str, int] = {}
        self._heard: dict[str, dict[str, Measurement]] = {}  # By receiver and sender.
        #: Of the UEs whose probes the base station itself follows.
        self.own_correlations: dict[str, float] = {}

    def add(self, name: str, report: Report, now: int) -> None:
        """On the radio's thread, while the planner's may be reading."""
        self._reported_at[name], self._reports[name] = now, report

    def take_measurements(self) -> None:
        """Before a review. They stand until the next, so no link vanishes while it is weighed."""
        reports = {name: self._report(name) for name in list(self._reports)}
        self._heard = {name: report.heard for name, report in reports.items() if report}
        self._heard[BASESTATION] = self._meter.measurements()

    def is_reporting(self, name: str, now: int) -> bool:
        """Whether it has the beacon, and said so lately."""
        return self._report(name) is not None and not self._is_stale(name, now)

    def is_alive(self, relay: str, now: int) -> bool:
        """A relay that is cut off from the control network lives on while its soundings come."""
        if self._report(relay) is None:
            return False
        return not self._is_stale(relay, now) or self._meter.misses(relay) < _SILENT_SOUNDINGS

    def is_searching(self, name: str, now: int) -> bool:
        """Whether it has said lately that it has no beacon. It says so once for each search."""
        report = self._reports.get(name)
        if report is None or report.epoch is not None:
            return False
        return not self._is_stale(name, now - SEARCH_EVERY_FRAMES)

    def is_hidden(self, ue: str, now: int) -> bool:
        """A UE whose reports have stopped may only be cut off, and still need its repeats."""
        report = self._report(ue)
        if report is None or not report.is_hidden:
            return False
        return not self._is_stale(ue, now) or self._is_heard(ue)

    def repeater_of(self, ue: str) -> str | None:
        report = self._report(ue)
        return report.repeater if report else None

    def repeat_place(self, relay: str) -> int | None:
        report = self._report(relay)
        return report.repeat_place if report else None

    def stages(self, relay: str) -> tuple[str, ...]:
        """The decoding stages that the relay says that it runs."""
        report = self._report(relay)
        return report.stages if report else ()

    def misses_beacons(self, name: str) -> bool:
        report = self._report(name)
        return report is not None and report.misses_beacons

    def correlations(self, ue: str, relay: str | None) -> tuple[float, float]:
        """How well the fades of the backhaul and of the UE's own link are foreseen."""
        if relay is None:
            return 0.0, self.own_correlations.get(ue, 0.0)
        known = report.correlations if (report := self._report(relay)) else {}
        return known.get(BASESTATION, 0.0), known.get(ue, 0.0)

    def lacking(self, plan: Plan) -> list[str]:
        """The nodes that have yet to acknowledge the plan, or have restarted since."""
        reports = {name: self._report(name) for name in plan.followers}
        return [name for name, r in reports.items() if r is None or plan.number not in r.plans]

    def plans_of(self, name: str) -> tuple[int, ...]:
        report = self._report(name)
        return report.plans if report else ()

    def held_plans(self) -> set[int]:
        return {number for name in list(self._reports) for number in self.plans_of(name)}

    def heard(self, receiver: str, sender: str) -> Measurement | None:
        return self._heard.get(receiver, {}).get(sender)

    def soundings(self, ue: str, relay: str | None) -> Soundings:
        """Those of the links among the base station, this UE and this relay that are measured."""
        nodes = {Role.BASESTATION: BASESTATION, Role.UE: ue} | (
            {Role.RELAY: relay} if relay else {}
        )
        return {
            (sender, receiver): measured
            for sender, receiver in permutations(nodes, 2)
            if (measured := self.heard(nodes[receiver], nodes[sender]))
        }

    def links(self, ue: str, relay: str | None) -> Links:
        """The four through the relay; -inf where an SNR is not known."""
        if relay is None:
            return Links(*[-math.inf] * 4)
        pairs = (relay, BASESTATION), (relay, ue), (BASESTATION, relay), (ue, relay)
        return Links(*[link.snr_db if (link := self.heard(*pair)) else -math.inf for pair in pairs])

    def _report(self, name: str) -> Report | None:
        report = self._reports.get(name)
        return report if report and report.epoch == self._epoch else None

    def _is_heard(self, ue: str) -> bool:
        """By some relay, as far as is known."""
        return any(self.heard(name, ue) for name in list(self._reports))

    def _is_stale(self, name: str, now: int) -> bool:
        return now - self._reported_at[name] > self._silent_frames
