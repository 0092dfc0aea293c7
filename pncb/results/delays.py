"""Each UE's delay distributions, as the report and the scope show them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from common.config.schema import BASESTATION
from common.histogram import Histogram
from pncb.results.flows import Status, delay_ms

ONE_WAY, ROUND_TRIP, TO_ACKNOWLEDGEMENT = "one way", "round trip", "to acknowledgement"


class DelayDistribution(NamedTuple):
    """Of one flow, or else of all the packets that went one way. Flows are never pooled."""

    ue: str
    direction: str
    #: The flow's place in the list of flows, and its traffic model.
    flow: int | None
    model: str | None
    delays: Histogram

    @property
    def measure(self) -> str:
        if self.model is None:
            return TO_ACKNOWLEDGEMENT
        return ROUND_TRIP if self.model == "ping" else ONE_WAY

    def row(self) -> dict[str, Any]:
        names = ("ue", "direction", "flow", "model", "measure")
        figures = {"packets": self.delays.total, "delay_ms": delay_ms(self.delays)}
        return {name: getattr(self, name) for name in names} | figures

    def cumulative(self) -> tuple[list[float], list[float]]:
        """Delays in milliseconds, rising, and the share of the packets that took no longer."""
        delays_ms, shares, seen, total = [], [], 0, self.delays.total
        for microseconds, count in self.delays.steps():
            seen += count
            delays_ms.append(round(microseconds / 1e3, 3))
            shares.append(seen / total)
        return delays_ms, shares


def acknowledgement_delays(statuses: Sequence[Status]) -> dict[tuple[str, str], Histogram]:
    """By UE and direction."""
    delays = {}
    for status in statuses:
        for peer, times in status.get("link_times", {}).items():
            link = (peer, "down") if status["name"] == BASESTATION else (status["name"], "up")
            delays[link] = Histogram.from_json(times["acknowledgement_us"])
    return delays


def distributions(
    ue: str, flows: Sequence[Status], acknowledged: dict[tuple[str, str], Histogram]
) -> list[DelayDistribution]:
    """Those of the UE's flows, even one that delivered nothing; without flows, those of its link.

    `flows` are as `joined_flows` gives them.
    """
    of_flows = [
        DelayDistribution(ue, flow["direction"], place, flow["model"], _delays_of(flow))
        for place, flow in enumerate(flows)
        if flow["ue"] == ue
    ]
    return of_flows or [
        DelayDistribution(ue, direction, None, None, delays)
        for direction in ("down", "up")
        if (delays := acknowledged.get((ue, direction))) and delays.total
    ]


def _delays_of(flow: Status) -> Histogram:
    return Histogram.from_json(flow["delay_us"]) if "delay_us" in flow else Histogram()
