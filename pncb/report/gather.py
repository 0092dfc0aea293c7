"""Adds up each node's steps. Detail goes straight to the tables; only what the page shows stays."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from msgspec.structs import asdict

from common.config.schema import BASESTATION
from pncb.report.blocks import success_rates, tally
from pncb.report.records import Decoded, Fault, Plan, Planned
from pncb.report.series import Series
from pncb.report.sheets import Row, Sheets
from pncb.report.timeline import Timeline
from pncb.report.totals import Totals
from pncb.report.walk import Interval, Step

#: The page shows this many segments in detail, and in each the commonest SNR pairs of each relay.
DETAILED_SEGMENTS = 50
SHOWN_PAIRS = 15
#: The delay that a link logs in frames, as microseconds.
DELAY_US = "delay_us"

#: Weights by SNR in decibels.
Histogram = dict[float, float]
Pair = tuple[float | None, float | None]


@dataclass
class FaultCount:
    first: Step
    count: int = 0


@dataclass
class Part:
    """What is kept of one segment."""

    totals: dict[str, Totals] = field(default_factory=lambda: defaultdict(Totals))
    relays: list[Row] = field(default_factory=list)
    pairs: list[Row] = field(default_factory=list)
    link_snrs: dict[tuple[str, str], Histogram] = field(default_factory=dict)
    faults: dict[tuple[str, str], FaultCount] = field(default_factory=dict)


class Findings:
    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.parts = [Part() for _ in timeline.segments]
        self.series = Series(timeline.end_seconds)
        #: Over the whole of the logs: seconds by sender and receiver, and blocks by rate and pair.
        self.link_snrs: dict[tuple[str, str], Histogram] = defaultdict(lambda: defaultdict(float))
        self.pairs: dict[str, dict[Pair, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))


class Gatherer:
    """Takes the steps of one node. Call `flush` after the last."""

    def __init__(self, node: str, findings: Findings, sheets: Sheets) -> None:
        self._node, self._findings, self._sheets = node, findings, sheets
        self._series = findings.series
        self._segment = 0
        self._pairs: dict[tuple[str, str, Pair], Counter[str]] = defaultdict(Counter)
        self._snrs: dict[str, Histogram] = defaultdict(lambda: defaultdict(float))
        self._uses: dict[tuple[str, str, str], dict[str, float]] = {}
        self._plans: dict[str, tuple[Plan, float]] = {}

    def take(self, step: Step) -> None:
        item = step.item
        if isinstance(item, Fault):
            self._on_fault(step, item)
            return
        if step.segment != self._segment:
            self.flush()
            self._segment = step.segment
        if isinstance(item, Interval):
            self._on_interval(step.air_seconds, item)
        elif isinstance(item, Decoded):
            for row in item.rows:
                pair = _rounded(row.basestation_snr_db), _rounded(row.ue_snr_db)
                self._pairs[row.ue, row.mcs, pair].update(tally(row))
        elif isinstance(item, Planned) and item.plan_in_force:
            self._on_plan(step.air_seconds, item.ue, item.plan_in_force)

    def flush(self) -> None:
        part = self._findings.parts[self._segment]
        detail = part if self._segment < DETAILED_SEGMENTS else Part()
        detail.pairs += sorted(self._flush_pairs(), key=lambda row: -row["blocks"])[:SHOWN_PAIRS]
        detail.relays += self._flush_uses()
        for sender, histogram in self._snrs.items():
            detail.link_snrs[sender, self._node] = histogram
            for snr_db, seconds in sorted(histogram.items()):
                self._findings.link_snrs[sender, self._node][snr_db] += seconds
                self._write(
                    "snr", sender=sender, receiver=self._node, snr_db=snr_db, seconds=seconds
                )
        for gathered in (self._pairs, self._snrs, self._uses):
            gathered.clear()

    def _on_interval(self, end: float | None, interval: Interval) -> None:
        stats, seconds = interval.stats, interval.seconds
        totals = self._findings.parts[self._segment].totals[self._node]
        totals.add(*interval)
        for ue in self._plans.keys() - stats.plans.keys():
            del self._plans[ue]
        for ue, plan in stats.plans.items():
            self._on_plan(end, ue, plan)
        if not seconds:
            return
        for peer in stats.links:
            self._on_link(end, interval, peer, totals)
        # A node that has lost the beacon still shows what it measured last.
        for sender, snr_db in stats.snr_db.items() if stats.epoch is not None else ():
            if snr_db is not None:
                self._snrs[sender][round(snr_db, 1)] += seconds

    def _on_link(self, end: float | None, interval: Interval, peer: str, totals: Totals) -> None:
        """Goodput is counted by the receiver, and delay by the sender."""
        counts, seconds = interval.counts, interval.seconds
        ue, heard, sent = (
            (peer, "up", "down") if self._node == BASESTATION else (self._node, "down", "up")
        )
        head = {"air_seconds": end, "ue": ue, "seconds": seconds}
        size = counts.get(("delivered_bytes", peer), 0)
        self._series.add(("goodput", ue, heard), end, seconds, 8 * size, seconds)
        bps = 8 * size / seconds
        self._write("goodput", **head, direction=heard, delivered_bytes=size, goodput_bps=bps)
        packets = counts.get(("delay_count", peer), 0)
        frame_seconds = self._findings.timeline.frame_seconds(interval.stats.epoch)
        delay_ms = counts.get(("delay_frames_sum", peer), 0) * frame_seconds * 1e3
        totals.counts[DELAY_US, peer] += round(delay_ms * 1e3)
        self._series.add(("delay", ue, sent), end, seconds, delay_ms, packets)
        self._write(
            "delay",
            **head,
            direction=sent,
            packets=packets,
            delay_ms=delay_ms / packets if packets else None,
            retransmitted_bytes=counts.get(("retransmitted_bytes", peer), 0),
        )

    def _on_plan(self, now: float | None, ue: str, plan: Plan) -> None:
        """A plan stands until another is seen."""
        if now is None:
            return
        before, since = self._plans.get(ue, (None, now))
        self._plans[ue] = plan, now
        if before and now > since:
            self._credit(ue, before, now, now - since)
        if before is None or _choice(before) != _choice(plan):
            paper = {f"paper_{key}": plan.paper.get(key) for key in ("rho_ma", "rate")}
            self._write("plans", air_seconds=now, ue=ue, **asdict(plan), **paper)

    def _credit(self, ue: str, plan: Plan, end: float, seconds: float) -> None:
        sums = self._uses.setdefault((ue, plan.relay, plan.strategy), defaultdict(float))
        self._series.add(("relay", ue, plan.relay), end, seconds, 1.0, 1.0)
        for name, rho in (("rho_ma", plan.rho_ma), ("paper_rho_ma", plan.paper.get("rho_ma"))):
            if rho is not None:
                self._series.add((name, ue), end, seconds, rho * seconds, seconds)
                sums[name] += rho * seconds
                sums[f"{name}_seconds"] += seconds

    def _on_fault(self, step: Step, fault: Fault) -> None:
        count, faults = 1 + fault.suppressed, self._findings.parts[step.segment].faults
        faults.setdefault((self._node, fault.event), FaultCount(step)).count += count
        self._series.add(("fault", self._node, fault.event), step.air_seconds, 0.0, 1.0, 1.0)
        utc = datetime.fromtimestamp(fault.time, UTC).isoformat(timespec="milliseconds")
        row = asdict(fault) | {"air_seconds": step.air_seconds, "utc": utc, "count": count}
        self._sheets.write("faults", step.segment, row)

    def _flush_pairs(self) -> list[Row]:
        rows = []
        for ue, mcs, pair in sorted(self._pairs, key=lambda k: (k[:2], [s or 0 for s in k[2]])):
            counts = self._pairs[ue, mcs, pair]
            self._findings.pairs[mcs][pair].update(counts)
            snrs = {"basestation_snr_db": pair[0], "ue_snr_db": pair[1]}
            rates = success_rates(counts, collided=None not in pair)
            rows.append(self._write("decoding", relay=self._node, ue=ue, mcs=mcs, **snrs, **rates))
        return rows

    def _flush_uses(self) -> list[Row]:
        planned: dict[str, float] = defaultdict(float)
        for (ue, _, _), sums in self._uses.items():
            planned[ue] += sums["rho_ma_seconds"]
        rows = []
        for (ue, relay, strategy), sums in sorted(self._uses.items()):
            seconds = sums["rho_ma_seconds"]
            means = {
                name: sums[name] / sums[f"{name}_seconds"] if name in sums else None
                for name in ("rho_ma", "paper_rho_ma")
            }
            use = {"ue": ue, "relay": relay, "strategy": strategy, "seconds": seconds}
            rows.append(self._write("relays", **use, share=seconds / planned[ue], **means))
        return rows

    def _write(self, table: str, /, **row: Any) -> Row:
        self._sheets.write(table, self._segment, row)
        return row


def _rounded(snr_db: float | None) -> float | None:
    return None if snr_db is None else round(2 * snr_db) / 2


def _choice(plan: Plan) -> tuple[object, ...]:
    return plan.relay, plan.strategy, plan.ma_mcs, plan.bc_mcs, plan.ma_symbols, plan.bc_symbols
