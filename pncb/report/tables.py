"""The report's findings, as tables on disk. The CSV files, figures and page all query these."""

import csv
import re
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from pncb.report.blocks import BUILT_IN_COUNTS, success_rates
from pncb.report.names import compare_names
from pncb.results.rows import Row

_SCHEMA = """
    CREATE TABLE segments (segment, start_seconds, ue, direction, seconds, delivered_bytes,
        goodput_bps, delay_ms, packets, covers);
    CREATE TABLE goodput (segment, air_seconds, ue, direction, seconds, delivered_bytes,
        goodput_bps);
    CREATE TABLE delay (segment, air_seconds, ue, direction, seconds, packets, delay_ms,
        retransmitted_bytes);
    CREATE TABLE flows (segment, flow, ue, model, direction, seconds, sent, delivered, lost, loss,
        goodput_bps, median_ms, p95_ms, p99_ms, max_ms);
    CREATE TABLE ues (segment, ue, down_bps, up_bps, air_share, longest_gap_s, fairness);
    CREATE TABLE distributions (segment, ue, direction, flow, model, measure, delay_ms, packets,
        cumulative_share);
    CREATE TABLE plans (segment, air_seconds, ue, relay, strategy, ma_mcs, bc_mcs, rho_ma,
        ma_symbols, bc_symbols, paper_rho_ma, paper_rate, code);
    CREATE TABLE repairs (segment, node, good, failed, repaired, orphaned, retransmitted_bytes);
    CREATE TABLE changes (segment, air_seconds, node, details);
    CREATE TABLE faults (segment, air_seconds, utc, node, frame, level, event, count, details);
    CREATE TABLE counters (segment, node, counter, count);

    CREATE TABLE plan_spans (segment, air_seconds, seconds, ue, relay, strategy, rho_ma,
        paper_rho_ma);
    CREATE VIEW relays AS SELECT segment, ue, relay, strategy, sum(seconds) AS seconds,
        sum(seconds) / sum(sum(seconds)) OVER (PARTITION BY segment, ue) AS share,
        sum(rho_ma * seconds) / sum(seconds) AS rho_ma,
        sum(paper_rho_ma * seconds) / sum(seconds * (paper_rho_ma NOT NULL)) AS paper_rho_ma
        FROM plan_spans GROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3, 4;

    CREATE TABLE snr_spans (segment, sender, receiver, snr_db, seconds);
    CREATE VIEW snr AS SELECT segment, sender, receiver, snr_db, sum(seconds) AS seconds
        FROM snr_spans GROUP BY 1, 2, 3, 4
        ORDER BY min(min(rowid)) OVER (PARTITION BY segment, sender, receiver), snr_db;

    CREATE TABLE blocks (segment, relay, ue, mcs, basestation_snr_db, ue_snr_db, name, count);
"""
_CSV_TABLES = (
    "segments",
    "goodput",
    "delay",
    "flows",
    "ues",
    "distributions",
    "plans",
    "relays",
    "snr",
    "faults",
    "counters",
    "repairs",
    "changes",
)
_PAIR = ("segment", "relay", "ue", "mcs", "basestation_snr_db", "ue_snr_db")
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")


class ReportTables:
    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        database.create_collation("by_name", compare_names)
        database.executescript(_SCHEMA)

    def insert(self, table: str, /, **row: Any) -> None:
        places = ",".join("?" * len(row))
        statement = f"INSERT INTO {table} ({','.join(row)}) VALUES ({places})"
        self.database.execute(statement, tuple(row.values()))

    def rows(self, query: str, *values: Any) -> Iterator[Row]:
        cursor = self.database.execute(query, values)
        columns = [column for column, *_ in cursor.description]
        return (dict(zip(columns, row, strict=True)) for row in cursor)

    def pairs(self, keys: Sequence[str], where: str = "true") -> Iterator[tuple[Row, Counter[str]]]:
        """Blocks by outcome and trial, for each value of the columns `keys`, in their order."""
        groups = ", ".join(keys)
        order = ", ".join(f"ifnull({key}, 0)" for key in keys)
        rows = self.database.execute(
            f"SELECT {groups}, name, sum(count) FROM blocks WHERE {where} "
            f"GROUP BY {groups}, name ORDER BY {order}, {groups}"
        )
        for values, group in groupby(rows, key=lambda row: row[:-2]):
            yield dict(zip(keys, values, strict=True)), Counter(dict(row[-2:] for row in group))

    def keep_only_counts(self, names: set[str]) -> None:
        """A `decoded` row may have other whole numbers than its counts of blocks."""
        self.database.create_function("is_count", 1, names.__contains__)
        self.database.execute("DELETE FROM blocks WHERE NOT is_count(name)")

    def snr_quantiles(self, keys: Sequence[str], where: str = "true") -> Iterator[Row]:
        """Over air time, for each value of the columns `keys`."""
        groups = ", ".join(keys)
        order = ", ".join(f"{key} COLLATE by_name" for key in keys)
        rows = self.database.execute(
            f"SELECT {groups}, snr_db, sum(seconds) FROM snr_spans WHERE {where} "
            f"GROUP BY {groups}, snr_db ORDER BY {order}, snr_db"
        )
        for values, group in groupby(rows, key=lambda row: row[:-2]):
            snrs_db, seconds = np.array([row[-2:] for row in group]).T
            places = np.searchsorted(np.cumsum(seconds) / seconds.sum(), _QUANTILES)
            yield dict(zip(keys, values, strict=True)) | {"quantiles": snrs_db[places]}

    def decoding(self, plugin_columns: dict[str, str], where: str = "true") -> Iterator[Row]:
        for pair, counts in self.pairs(("relay", *_PAIR), where):
            rates = success_rates(counts, collided=None not in pair.values())
            yield pair | rates | {column: counts[name] for name, column in plugin_columns.items()}

    def write_csv(self, folder: Path, markers: list[str | None], outcomes: Iterable[str]) -> None:
        for table in _CSV_TABLES:
            columns = [row["name"] for row in self.rows(f"PRAGMA table_info({table})")]
            _write(folder / f"{table}.csv", columns, self.rows(f"SELECT * FROM {table}"), markers)
        columns = [*_PAIR, *success_rates(Counter())]
        plugins = {
            name: f"{name} blocks" if name in (*columns, "marker") else name
            for name in outcomes
            if name not in BUILT_IN_COUNTS
        }
        columns += plugins.values()
        _write(folder / "decoding.csv", columns, self.decoding(plugins), markers)


def _write(path: Path, columns: list[str], rows: Iterable[Row], markers: list[str | None]) -> None:
    columns = ["segment", "marker", *columns[1:]]
    with path.open("w", newline="", encoding="utf-8") as file:
        # Quoted text stays one cell even where a spreadsheet splits at semicolons.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, columns))
        for row in rows:
            row["marker"] = None if row["segment"] is None else markers[row["segment"]]
            writer.writerow(_cell(row[column]) for column in columns)


def _cell(value: Any) -> Any:
    """Never a formula."""
    if isinstance(value, str):
        quote = "'" if _FORMULA.match(value) else ""
        return quote + value.replace("\0", "\ufffd")
    return round(value, 6) if isinstance(value, float) else value
