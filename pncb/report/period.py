"""The results of one period: the totals, or a segment."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from common.config.schema import AIR, BASESTATION
from pncb.report.totals import NodeTotals
from pncb.results import flows
from pncb.results.delays import acknowledgement_delays, distributions
from pncb.results.rows import Row
from pncb.results.summary import summarise


class Period:
    def __init__(self, totals: Mapping[str, NodeTotals], outcomes: Iterable[str]) -> None:
        self._daemons = {name: t for name, t in totals.items() if t.last and t.last.role != AIR}
        statuses = [node.status(outcomes) for node in self._daemons.values()]
        wall_seconds = next((node.wall_seconds for node in self._daemons.values()), 0)
        #: As `pncb demo --json` prints it, and `delays`.
        self.summary: dict[str, Any] = summarise(statuses, wall_seconds)
        self._flows, acknowledged = flows.joined_flows(statuses), acknowledgement_delays(statuses)
        self.distributions = [
            distribution
            for ue in self.summary["ues"]
            for distribution in distributions(ue["name"], self._flows, acknowledged)
        ]
        self.summary["delays"] = [distribution.row() for distribution in self.distributions]
        if not self._did_saturated_flows_run_together():
            self.summary["fairness"] = None

    def drop_uncertain_gaps(self) -> None:
        """For a segment, in which a longer gap before it can hide the longest."""
        least = {name: node.traffic.least_link_times() for name, node in self._daemons.items()}
        for ue in self.summary["ues"]:
            ends = least.get(BASESTATION, {}), least.get(ue["name"], {})
            if flows.longest_gap_s(*ends, ue["name"]) != ue["longest_gap_s"]:
                ue["longest_gap_s"] = None

    def flow_rows(self) -> Iterator[Row]:
        for place, (row, flow) in enumerate(zip(self.summary["flows"], self._flows, strict=True)):
            delays = {f"{name}_ms": value for name, value in row["delay_ms"].items()}
            counts = {key: row[key] for key in ("sent", "delivered", "lost", "loss")}
            names = {key: row[key] for key in ("ue", "model", "direction")}
            rate = {"seconds": flow.get("seconds"), "goodput_bps": row["bps"]}
            yield {"flow": place} | names | counts | rate | delays

    def ue_rows(self) -> Iterator[Row]:
        for ue in self.summary["ues"]:
            figures = {key: ue[key] for key in ("down_bps", "up_bps", "air_share", "longest_gap_s")}
            yield {"ue": ue["name"]} | figures | {"fairness": self.summary["fairness"]}

    def distribution_rows(self) -> Iterator[Row]:
        for found in self.distributions:
            names = {key: getattr(found, key) for key in ("ue", "direction", "flow", "model")}
            steps = zip(*found.cumulative(), found.delays.steps(), strict=True)
            for delay_ms, share, (_, packets) in steps:
                figures = {"delay_ms": delay_ms, "packets": packets, "cumulative_share": share}
                yield names | {"measure": found.measure} | figures

    def _did_saturated_flows_run_together(self) -> bool:
        saturated = [row for row in self.summary["flows"] if row["model"] == "saturated"]
        basestation = self._daemons.get(BASESTATION, NodeTotals())
        return len(saturated) == basestation.traffic.most_saturated_at_once
