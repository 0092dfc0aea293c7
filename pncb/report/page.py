"""Fills in page.html, which says what the page holds. Every string from a log is escaped."""

import base64
import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import groupby
from operator import itemgetter
from string import Formatter
from typing import Any

import jinja2

from pncb.report import settings
from pncb.report.analysis import DETAILED_SEGMENTS, LogAnalysis
from pncb.report.names import in_order
from pncb.results.rows import Row
from pncb.text import counted

_SHOWN_PAIRS, _SHOWN_CHANGES = 15, 20
_STRATEGY_SHARES = """
    SELECT strategy, sum(seconds) / sum(sum(seconds)) OVER () AS share FROM plan_spans
    GROUP BY strategy ORDER BY share DESC LIMIT 10
"""
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pncb.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


class _CellFormatter(Formatter):
    """Python's formats, with a dash for what is unknown, and one more for bit rates."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if value is None or value == "":
            return "\u2013"
        return f"{value / 1e6:,.3f}" if format_spec == "Mbit/s" else format(value, format_spec)


def render(analysis: LogAnalysis, drawn: dict[str, bytes]) -> str:
    tables, detailed = analysis.tables, f"segment < {DETAILED_SEGMENTS}"
    listed = analysis.start.listed if analysis.start else {}
    # With min(), SQLite takes the other columns from the row that holds the minimum.
    faults = tables.rows(
        "SELECT *, sum(count) AS total, min(rowid) AS first FROM faults "
        f"WHERE {detailed} GROUP BY segment, node, event ORDER BY first"
    )
    return _TEMPLATES.get_template("page.html").render(
        analysis=analysis,
        totals=analysis.as_json(),
        directions=[
            row | {"marker": analysis.segments[row["segment"]].marker}
            for row in tables.rows("SELECT * FROM segments")
        ],
        listed=listed,
        interference=[
            {"node": node, "db": db}
            for node, db in (analysis.air.interference_db if analysis.air else {}).items()
        ],
        main_settings=settings.main_rows(listed),
        strategies=list(tables.rows(_STRATEGY_SHARES)),
        changes=list(tables.rows(f"SELECT * FROM changes LIMIT {_SHOWN_CHANGES}")),
        shown_changes=_SHOWN_CHANGES,
        repairs=list(tables.rows(f"SELECT * FROM repairs WHERE {detailed}")),
        relays=_by_segment(
            tables.rows(f"SELECT * FROM relays WHERE {detailed} ORDER BY ue COLLATE by_name")
        ),
        pairs=_by_segment(_commonest_pairs(tables.decoding({}, detailed))),
        snrs=_by_segment(tables.snr_quantiles(("segment", "sender", "receiver"), detailed)),
        counters=_by_segment(tables.rows(f"SELECT * FROM counters WHERE {detailed}")),
        faults=_by_segment(faults),
        images={name: base64.b64encode(svg).decode() for name, svg in drawn.items()},
        counted=counted,
        numbered=lambda flows: [flow | {"flow": place} for place, flow in enumerate(flows)],
        detailed_segments=DETAILED_SEGMENTS,
        cell=_CellFormatter().vformat,
        version=version("pncb"),
    )


def _commonest_pairs(decoding: Iterable[Row]) -> Iterator[Row]:
    """So many for each relay and segment, shared among its UEs, and at least one for each."""
    for _, at_relay in groupby(decoding, itemgetter("relay", "segment")):
        by_ue = {
            ue: heapq.nlargest(_SHOWN_PAIRS, enumerate(rows), lambda row: row[1]["blocks"])
            for ue, rows in groupby(at_relay, itemgetter("ue"))
        }
        for ue in sorted(by_ue, key=in_order):
            commonest = by_ue[ue][: max(1, _SHOWN_PAIRS // len(by_ue))]
            yield from (row for _, row in sorted(commonest))


def _by_segment(rows: Iterable[Row]) -> dict[int, list[Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["segment"]].append(row)
    return grouped
