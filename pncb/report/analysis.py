"""From log files to the tables, the totals, and all that the page shows."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from common.config.schema import AIR, BASESTATION
from common.errors import RunError, UsageError
from common.runtime.logs import LOG_VERSION
from pncb.report.gather import DELAY_US, Findings, Gatherer, Part
from pncb.report.reading import Source
from pncb.report.sheets import Row, Sheets
from pncb.report.store import Store
from pncb.report.timeline import Timeline
from pncb.report.totals import LINK_FAULTS, NODE_FAULTS, Totals
from pncb.report.walk import Walk
from pncb.results.summary import summarise


@dataclass
class Report:
    sources: list[Source]
    findings: Findings
    #: Each node's, since its last reset.
    totals: dict[str, Totals] = field(default_factory=dict)
    #: What a reader must know before trusting the figures.
    notes: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        parts = zip(self.findings.timeline.segments, self.findings.parts, strict=True)
        segments = [
            {"marker": segment.marker, "start_seconds": round(segment.start_seconds, 6)}
            | summary_of(part.totals)
            for segment, part in parts
        ]
        sources = [asdict(source) for source in self.sources]
        extra = {"segments": segments, "sources": sources, "notes": self.notes}
        return summary_of(self.totals) | extra


def analyse(sources: list[Source], folder: Path) -> Report:
    """Write the CSV tables to `folder`."""
    try:
        with closing(Store()) as store:
            for source in sources:
                store.add(source)
            if not store.nodes:
                raise UsageError(_why_empty(sources))
            return _analyse(store, sources, folder)
    except sqlite3.Error as error:
        raise RunError(f"cannot sort the logs: {error}; set TMPDIR to a disk with room") from None


def summary_of(totals: Mapping[str, Totals]) -> dict[str, Any]:
    daemons = [node for node in totals.values() if node.last and node.last.role != AIR]
    return summarise([node.status() for node in daemons], daemons[0].wall_seconds if daemons else 0)


def flows(part: Part) -> Iterator[Row]:
    """Each direction of each UE's link. What a missing node would have counted is None."""
    for user in summary_of(part.totals)["ues"]:
        ue = user["name"]
        for direction, sender, receiver in (("down", BASESTATION, ue), ("up", ue, BASESTATION)):
            sent, heard = part.totals.get(sender, Totals()), part.totals.get(receiver)
            packets = sent.counts["delay_count", receiver]
            yield {
                "ue": ue,
                "direction": direction,
                "seconds": heard and heard.air_seconds,
                "delivered_bytes": heard and heard.counts["delivered_bytes", sender],
                "goodput_bps": user[f"{direction}_bps"],
                "delay_ms": sent.counts[DELAY_US, receiver] / packets / 1e3 if packets else None,
                "packets": packets,
            }


def fault_counters(part: Part) -> Iterator[Row]:
    for node, totals in part.totals.items():
        for (name, peer), count in totals.counts.items():
            if name in NODE_FAULTS or name in LINK_FAULTS:
                yield {"node": node, "counter": f"{name} {peer}".strip(), "count": count}


def _analyse(store: Store, sources: list[Source], folder: Path) -> Report:
    timeline = Timeline()
    for node in store.nodes:
        timeline.survey(node, store.records(node))
    timeline.settle()
    report = Report(sources, Findings(timeline))
    with ExitStack() as stack:
        sheets = Sheets(folder, [segment.marker for segment in timeline.segments], stack)
        for node in store.nodes:
            walk, gatherer = Walk(node, timeline), Gatherer(node, report.findings, sheets)
            for step in walk.steps(store.records(node)):
                gatherer.take(step)
            gatherer.flush()
            report.totals[node] = walk.totals
            if walk.unlogged_seconds and node != AIR:
                report.notes.append(
                    f"The log of {node} starts {walk.unlogged_seconds:g} s after its counters did. "
                    "That time is in no segment, and not in the wall time."
                )
        for segment, part in zip(timeline.segments, report.findings.parts, strict=True):
            for row in flows(part):
                sheets.write(
                    "segments", segment.number, row | {"start_seconds": segment.start_seconds}
                )
            for row in fault_counters(part):
                sheets.write("counters", segment.number, row)
    report.notes += _caveats(report)
    return report


def _caveats(report: Report) -> Iterator[str]:
    lasts = [t.last for part in report.findings.parts for t in part.totals.values() if t.last]
    named = {BASESTATION}.union(*({*stats.links, *stats.snr_db} for stats in lasts))
    if missing := sorted(named - {stats.node for stats in lasts}):
        yield f"No counters from {', '.join(missing)}: what was counted there is left out."
    faults = {key for part in report.findings.parts for key in part.faults}
    if nodes := sorted(node for node, event in faults if event == "restart" and node != AIR):
        yield (
            f"Restarted: {', '.join(nodes)}. A rate covers only the air time that its receiver "
            "logged, and so leaves out the time for which that node was down."
        )
    if nodes := sorted(node for node, event in faults if event == "log_drops"):
        yield f"{', '.join(nodes)} dropped log lines: SNR pairs and warnings may be missing."
    for source in report.sources:
        skipped = {
            "foreign": source.foreign,
            "cut or damaged": source.damaged,
            "of another log version": source.other_version,
        }
        if counts := [f"{count} {kind}" for kind, count in skipped.items() if count]:
            yield f"Lines skipped in {source.file}: {', '.join(counts)}."


def _why_empty(sources: list[Source]) -> str:
    names = ", ".join(source.file for source in sources)
    if any(source.other_version for source in sources):
        return f"{names}: these logs are not of version {LOG_VERSION}, the one that this pncb reads"
    return f"no pncb log lines to report on in {names}; plain, gzip and journalctl output are read"
