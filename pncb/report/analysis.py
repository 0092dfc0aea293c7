"""From log files to the report's totals, segments and tables."""

import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from common.config.schema import AIR, BASESTATION
from common.errors import UsageError
from common.host.logs import LOG_VERSION
from common.node.hop_reader import COUNTS
from pncb.report.blocks import BUILT_IN_COUNTS
from pncb.report.period import Period
from pncb.report.reading import LogFile
from pncb.report.records import StartedLine, StatsLine
from pncb.report.segments import Segment, find_segments
from pncb.report.sources import nodes_of_cell
from pncb.report.store import keep_one_cell, put_in_order, store_lines, stored_lines, stored_nodes
from pncb.report.tables import ReportTables
from pncb.report.timeline import Timeline
from pncb.report.totals import DELAY_US, LINK_FAULTS, NODE_FAULTS, NodeTotals
from pncb.report.walk import NodeWalk
from pncb.text import counted
from relayd.outcomes import outcome_names

#: The page and its figures show this many segments in detail.
DETAILED_SEGMENTS = 50
#: Two threads may write their lines a moment out of order.
_NOTED_FALL_SECONDS = 0.1


class LogAnalysis:
    """Its tables last as long as the database is open."""

    def __init__(
        self,
        sources: list[LogFile],
        database: sqlite3.Connection,
        on_progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        for number, source in enumerate(sources, 1):
            for count in () if source.of_earlier_run else store_lines(database, source, number):
                on_progress(f"Reading file {number} of {len(sources)}: {counted(count, 'line')}")
        keep_one_cell(database)
        nodes = stored_nodes(database)
        if not nodes:
            raise UsageError(_why_empty(sources))
        self._clock_falls = {node: put_in_order(database, node) for node in nodes}
        members = nodes_of_cell(stored_lines(database, BASESTATION)) or nodes
        self._strangers = [node for node in nodes if node not in (*members, BASESTATION, AIR)]
        nodes = [node for node in nodes if node not in self._strangers]
        self.sources, self.tables = sources, ReportTables(database)
        self.timeline = Timeline({node: stored_lines(database, node) for node in nodes})
        self.segments = find_segments(self.timeline)
        #: Each node's, since its last reset.
        self.totals: dict[str, NodeTotals] = {}
        #: What a reader must know before trusting the figures.
        self.notes: list[str] = []
        seen: set[str] = set()
        #: With the cell's settings: the base station's first start, or else another node's.
        self.start: StartedLine | None = None
        for number, node in enumerate(nodes, 1):
            on_progress(f"Counting node {number} of {len(nodes)}")
            walk = NodeWalk(node, self.timeline, self.segments, self.tables)
            walk.follow(stored_lines(database, node))
            self.totals[node] = walk.totals
            self.start = self.start or walk.first_start
            seen |= walk.outcomes_seen
            if walk.unlogged_seconds and node != AIR:
                self.notes.append(
                    f"The log of {node} starts {walk.unlogged_seconds:g} s after its counters did. "
                    "That time is in no segment, and not in the wall time."
                )
        #: With any plug-in stages that the logs name.
        self.outcomes = outcome_names(sorted(seen))
        self.tables.keep_only_counts({*self.outcomes, *BUILT_IN_COUNTS})
        #: The results of the totals, and of each segment.
        self.overall = Period(self.totals, self.outcomes)
        self.periods = [Period(segment.totals, self.outcomes) for segment in self.segments]
        self._tabulate_traffic(None, self.overall)
        for number, (segment, period) in enumerate(zip(self.segments, self.periods, strict=True)):
            period.drop_uncertain_gaps()
            self._tabulate(number, segment)
            self._tabulate_traffic(number, period)
        self.notes += self._caveats()

    @property
    def air(self) -> StatsLine | None:
        """The virtual air's last counters, which tell of any neighbours."""
        return self.totals[AIR].last if AIR in self.totals else None

    def as_json(self) -> dict[str, Any]:
        segments = [
            {"marker": segment.marker, "start_seconds": round(segment.start_seconds, 6)}
            | period.summary
            | {"covers": _covers(segment)}
            for segment, period in zip(self.segments, self.periods, strict=True)
        ]
        sources = [asdict(source) for source in self.sources]
        extra = {"segments": segments, "sources": sources, "notes": self.notes}
        if self.air and self.air.interference_db:
            return self._totals() | extra | {"interference_db": self.air.interference_db}
        return self._totals() | extra

    def _totals(self) -> dict[str, Any]:
        reset = self.timeline.reset_seconds
        covers = "the time since each node's last counter reset, " + (
            f"at {reset:.2f} s" if reset else "if any"
        )
        return self.overall.summary | {"covers": covers}

    def write_csv(self, folder: Path) -> None:
        self.tables.write_csv(folder, [segment.marker for segment in self.segments], self.outcomes)

    def _tabulate(self, number: int, segment: Segment) -> None:
        """What a missing node would have counted is None."""
        for user in self.periods[number].summary["ues"]:
            ue = user["name"]
            for direction, sender, receiver in (("down", BASESTATION, ue), ("up", ue, BASESTATION)):
                sent = segment.totals.get(sender, NodeTotals()).counts
                heard, packets = segment.totals.get(receiver), sent["delay_count", receiver]
                self.tables.insert(
                    "segments",
                    segment=number,
                    start_seconds=segment.start_seconds,
                    ue=ue,
                    direction=direction,
                    seconds=heard and heard.air_seconds,
                    delivered_bytes=heard and heard.counts["delivered_bytes", sender],
                    goodput_bps=user[f"{direction}_bps"],
                    delay_ms=sent[DELAY_US, receiver] / packets / 1e3 if packets else None,
                    packets=packets,
                    covers=_covers(segment),
                )
        for node, totals in segment.totals.items():
            if totals.last and totals.last.links:
                self.tables.insert("repairs", segment=number, node=node, **_repairs(totals))
            for (name, peer), count in totals.counts.items():
                if name in NODE_FAULTS or name in LINK_FAULTS:
                    row = {"node": node, "counter": f"{name} {peer}".strip(), "count": count}
                    self.tables.insert("counters", segment=number, **row)

    def _tabulate_traffic(self, segment: int | None, period: Period) -> None:
        """The totals' rows are in no segment."""
        for table, rows in (
            ("flows", period.flow_rows()),
            ("ues", period.ue_rows()),
            ("distributions", period.distribution_rows()),
        ):
            for row in rows:
                self.tables.insert(table, segment=segment, **row)

    def _caveats(self) -> Iterator[str]:
        if earlier := [source.file for source in self.sources if source.of_earlier_run]:
            yield f"Left out, as an earlier run wrote them: {', '.join(earlier)}."
        if self._strangers:
            yield f"Left out, as not of this base station's cell: {', '.join(self._strangers)}."
        for node in self.totals:
            if (seconds := self._clock_falls[node]) > _NOTED_FALL_SECONDS:
                yield (
                    f"The times of {node} go back by {seconds:,.1f} s, as when a clock is set. "
                    "Its lines count in the order of their frames and files."
                )
        lasts = [t.last for segment in self.segments for t in segment.totals.values() if t.last]
        named = {BASESTATION}.union(*({*stats.links, *stats.snr_db} for stats in lasts))
        if missing := sorted(named - {stats.node for stats in lasts}):
            yield f"No counters from {', '.join(missing)}: what was counted there is left out."
        if nodes := [node for node in self._nodes_with("restart") if node != AIR]:
            yield (
                f"Restarted: {', '.join(nodes)}. A rate covers only the air time that its receiver "
                "logged, and so leaves out the time for which that node was down."
            )
        if nodes := self._nodes_with("log_drops"):
            yield f"{', '.join(nodes)} dropped log lines: SNR pairs and warnings may be missing."
        for source in self.sources:
            skipped = {
                "foreign": source.foreign,
                "cut or damaged": source.damaged,
                "of another log version": source.other_version,
            }
            if counts := [f"{count} {kind}" for kind, count in skipped.items() if count]:
                yield f"Lines skipped in {source.file}: {', '.join(counts)}."

    def _nodes_with(self, event: str) -> list[str]:
        query = "SELECT DISTINCT node FROM faults WHERE event = ? ORDER BY node"
        return [row["node"] for row in self.tables.rows(query, event)]


def _covers(segment: Segment) -> str:
    start = "start-up" if segment.marker is None else "its marker"
    return f"from {start} on, across counter resets"


def _repairs(end: NodeTotals) -> dict[str, int | None]:
    assert end.last
    logged = end.last.broadcast_blocks
    blocks = {k: end.counts["broadcast_blocks", k] if k in logged else None for k in COUNTS}
    resent_bytes = sum(end.counts["retransmitted_bytes", peer] for peer in end.last.links)
    return blocks | {"retransmitted_bytes": resent_bytes}


def _why_empty(sources: list[LogFile]) -> str:
    names = ", ".join(source.file for source in sources)
    if any(source.other_version for source in sources):
        return f"{names}: these logs are not of version {LOG_VERSION}, the one that this pncb reads"
    return f"no pncb log lines to report on in {names}; plain, gzip and journalctl output are read"
