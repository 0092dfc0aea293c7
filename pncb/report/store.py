"""Puts each node's records in order and drops repeats, on disk, so that memory stays bounded."""

import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from common.config.schema import BASESTATION
from common.control.messages import EPOCHS
from pncb.report.reading import Source, read
from pncb.report.records import Record, Stats, Synced
from pncb.report.timeline import frames_between

_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE lines (node TEXT, time REAL, checksum INTEGER, rank REAL, record BLOB);
    CREATE UNIQUE INDEX once ON lines (node, time, checksum);
    CREATE INDEX ordered ON lines (node, rank);
"""
_RECORD: msgspec.msgpack.Decoder[Record] = msgspec.msgpack.Decoder(Record)


class _Latest(NamedTuple):
    record: Record
    rank: float


class Store:
    def __init__(self) -> None:
        # With no name, SQLite uses a temporary file that even a kill doesn't leave behind.
        self._database = sqlite3.connect("")
        self._database.executescript(_SCHEMA)
        self._nodes: set[str] = set()

    @property
    def nodes(self) -> list[str]:
        """The base station comes first, because the others are aligned to it."""
        return sorted(self._nodes, key=lambda name: (name != BASESTATION, name))

    def add(self, source: Source) -> None:
        latest: dict[str, _Latest] = {}
        for record, line in read(source):
            rank = _rank(record, latest.get(record.node))
            latest[record.node] = _Latest(record, rank)
            row = (record.node, record.time, zlib.crc32(line), rank, msgspec.msgpack.encode(record))
            added = self._database.execute("INSERT OR IGNORE INTO lines VALUES (?,?,?,?,?)", row)
            source.repeated += not added.rowcount
        self._nodes.update(latest)

    def records(self, node: str) -> Iterator[Record]:
        query = "SELECT record FROM lines WHERE node = ? ORDER BY rank, rowid"
        rows = self._database.execute(query, (node,))
        return _with_distinct_epochs(_RECORD.decode(row[0]) for row in rows)

    def close(self) -> None:
        self._database.close()


def _with_distinct_epochs(records: Iterator[Record]) -> Iterator[Record]:
    """Among a hundred restarts, two may well draw the same epoch: renumber the later."""
    uses: Counter[int] = Counter()
    current = None
    for record in records:
        if isinstance(record, Stats | Synced) and record.epoch is not None:
            uses[record.epoch] += record.epoch != current
            current = record.epoch
            record.epoch += EPOCHS * (uses[current] - 1)
        yield record


def _rank(record: Record, latest: _Latest | None) -> float:
    """The node's wall time, held still after its clock was set back while frames went on."""
    if latest is None:
        return record.time
    before = latest.record
    frames_went_on = (
        before.frame is not None
        and record.frame is not None
        and before.event != "stopped"
        and frames_between(before.frame, record.frame) > 0
    )
    follows = record.time >= before.time or frames_went_on
    return max(record.time, latest.rank) if follows else record.time
