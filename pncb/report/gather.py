"""Turns what one node logged into rows of the report's tables."""

from collections import Counter
from datetime import UTC, datetime

from common.config.schema import BASESTATION
from pncb.report.records import ChangeLine, DecodedLine, FaultLine, LoggedPlan
from pncb.report.segments import Segment
from pncb.report.tables import ReportTables
from pncb.report.timeline import Timeline
from pncb.report.totals import DELAY_US, NodeTotals, StatsInterval
from pncb.results.rows import Row

#: A plan that differs in none of these is the same choice.
_CHOICE = ("relay", "strategy", "ma_mcs", "bc_mcs", "ma_symbols", "bc_symbols", "code")
#: Pairs of SNRs repeat often, and adding up their blocks here is far quicker than on disk.
_MAX_HELD_SUMS = 50_000


class NodeGatherer:
    def __init__(
        self, node: str, timeline: Timeline, segments: list[Segment], tables: ReportTables
    ) -> None:
        self._node, self._timeline, self._segments = node, timeline, segments
        self._tables = tables
        #: For each UE, the plan in force and when it was last seen.
        self._plans: dict[str, tuple[LoggedPlan, float]] = {}
        self._blocks: Counter[tuple[object, ...]] = Counter()

    def add_fault(self, segment: int, now: float | None, fault: FaultLine) -> None:
        row = {key: getattr(fault, key) for key in ("node", "frame", "level", "event", "details")}
        row["utc"] = datetime.fromtimestamp(fault.time, UTC).isoformat(timespec="milliseconds")
        row["count"] = 1 + fault.suppressed
        self._tables.insert("faults", segment=segment, air_seconds=now, **row)

    def add_change(self, segment: int, now: float | None, change: ChangeLine) -> None:
        if change.details:
            row = {"node": self._node, "details": change.details}
            self._tables.insert("changes", segment=segment, air_seconds=now, **row)

    def add_interval(self, segment: int, now: float | None, interval: StatsInterval) -> None:
        stats, seconds = interval.stats, interval.seconds
        totals = self._segments[segment].totals.setdefault(self._node, NodeTotals())
        totals.add(interval)
        for ue in self._plans.keys() - stats.plans.keys():
            del self._plans[ue]
        for ue, plan in stats.plans.items():
            self.add_plan(segment, now, ue, plan)
        if not seconds:
            return
        for peer in stats.links:
            self._add_link({"segment": segment, "air_seconds": now}, interval, peer, totals)
        for sender, snr_db in stats.snr_db.items():
            # A node that has lost the beacon still shows what it measured last.
            if snr_db is not None and stats.epoch is not None:
                link = {"segment": segment, "sender": sender, "receiver": self._node}
                self._tables.insert("snr_spans", **link, snr_db=round(snr_db, 1), seconds=seconds)

    def _add_link(self, at: Row, interval: StatsInterval, peer: str, totals: NodeTotals) -> None:
        """Goodput is counted by the receiver, and delay by the sender."""
        counts, seconds = interval.counts, interval.seconds
        ue, heard, sent = (
            (peer, "up", "down") if self._node == BASESTATION else (self._node, "down", "up")
        )
        head = at | {"ue": ue, "seconds": seconds}
        size = counts.get(("delivered_bytes", peer), 0)
        self._tables.insert(
            "goodput", **head, direction=heard, delivered_bytes=size, goodput_bps=8 * size / seconds
        )
        packets = counts.get(("delay_count", peer), 0)
        frame_seconds = self._timeline.frame_seconds(interval.stats.epoch)
        delay_ms = counts.get(("delay_frames_sum", peer), 0) * frame_seconds * 1e3
        totals.counts[DELAY_US, peer] += round(delay_ms * 1e3)
        self._tables.insert(
            "delay",
            **head,
            direction=sent,
            packets=packets,
            delay_ms=delay_ms / packets if packets else None,
            retransmitted_bytes=counts.get(("retransmitted_bytes", peer), 0),
        )

    def add_plan(self, segment: int, now: float | None, ue: str, plan: LoggedPlan) -> None:
        """A plan stands until another is seen."""
        if now is None:
            return
        before, since = self._plans.get(ue, (None, now))
        self._plans[ue] = plan, now
        at = {"segment": segment, "air_seconds": now}
        if before and now > since:
            use = {"ue": ue, "relay": before.relay, "strategy": before.strategy}
            self._tables.insert(
                "plan_spans", **at, **use, **_fractions(before), seconds=now - since
            )
        if before is None or _choice(before) != _choice(plan):
            row = at | _choice(plan) | _fractions(plan)
            self._tables.insert("plans", **row, ue=ue, paper_rate=plan.paper.get("rate"))

    def add_blocks(self, segment: int, line: DecodedLine) -> None:
        for row in line.rows:
            snrs_db = _half_db(row.basestation_snr_db), _half_db(row.ue_snr_db)
            for name, count in row.counts.items():
                self._blocks[segment, self._node, row.ue, row.mcs, *snrs_db, name] += count
        if len(self._blocks) > _MAX_HELD_SUMS:
            self.flush()

    def flush(self) -> None:
        """Call this after the node's last line."""
        rows = ((*key, count) for key, count in self._blocks.items())
        self._tables.database.executemany("INSERT INTO blocks VALUES (?,?,?,?,?,?,?,?)", rows)
        self._blocks.clear()


def _choice(plan: LoggedPlan) -> Row:
    return {key: getattr(plan, key) for key in _CHOICE}


def _fractions(plan: LoggedPlan) -> Row:
    """A plan with no relay has no phases."""
    return {"rho_ma": plan.rho_ma if plan.relay else None, "paper_rho_ma": plan.paper.get("rho_ma")}


def _half_db(snr_db: float | None) -> float | None:
    return None if snr_db is None else round(2 * snr_db) / 2
