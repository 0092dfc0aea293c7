"""Puts each node's records in order and drops repeats, on disk, so that memory stays bounded.

The order is by each line's time. So if a host's clock was set back, that node's log must stay in
one file until the clock has caught up.
"""

import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager

import msgspec

from common.config.schema import BASESTATION
from common.control.messages import EPOCHS
from common.errors import RunError
from pncb.report.reading import LogFile, read
from pncb.report.records import StatsLine, SyncedLine, UsedLine
from pncb.report.timeline import frames_between

_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE lines (node TEXT, time REAL, checksum INTEGER, rank REAL, record BLOB);
    CREATE UNIQUE INDEX once ON lines (node, time, checksum);
    CREATE INDEX ordered ON lines (node, rank);
"""
_PROGRESS_LINES = 500
_RECORD: msgspec.msgpack.Decoder[UsedLine] = msgspec.msgpack.Decoder(UsedLine)


@contextmanager
def temporary_database() -> Iterator[sqlite3.Connection]:
    try:
        # With no name, SQLite uses a temporary file that even a kill doesn't leave behind.
        with closing(sqlite3.connect("")) as database:
            database.executescript(_SCHEMA)
            yield database
    except sqlite3.Error as error:
        raise RunError(f"cannot sort the logs: {error}; set TMPDIR to a disk with room") from None


def store_lines(database: sqlite3.Connection, source: LogFile) -> Iterator[int]:
    """Yields the number of lines read so far, now and then."""
    latest: dict[str, tuple[UsedLine, float]] = {}
    for count, (record, line) in enumerate(read(source)):
        if count % _PROGRESS_LINES == 0:
            yield source.lines
        rank = _rank(record, *latest[record.node]) if record.node in latest else record.time
        latest[record.node] = record, rank
        row = (record.node, record.time, zlib.crc32(line), rank, msgspec.msgpack.encode(record))
        added = database.execute("INSERT OR IGNORE INTO lines VALUES (?,?,?,?,?)", row)
        source.repeated += not added.rowcount


def stored_nodes(database: sqlite3.Connection) -> list[str]:
    """The base station comes first, because the others are aligned to it."""
    query = "SELECT DISTINCT node FROM lines ORDER BY node != ?, node"
    return [node for (node,) in database.execute(query, (BASESTATION,))]


def stored_lines(database: sqlite3.Connection, node: str) -> Iterator[UsedLine]:
    rows = database.execute("SELECT record FROM lines WHERE node = ? ORDER BY rank, rowid", (node,))
    return _with_distinct_epochs(_RECORD.decode(record) for (record,) in rows)


def _with_distinct_epochs(records: Iterator[UsedLine]) -> Iterator[UsedLine]:
    """Among a hundred restarts, two may well draw the same epoch: renumber the later."""
    uses: Counter[int] = Counter()
    current = None
    for record in records:
        if isinstance(record, StatsLine | SyncedLine) and record.epoch is not None:
            uses[record.epoch] += record.epoch != current
            current = record.epoch
            record.epoch += EPOCHS * (uses[current] - 1)
        yield record


def _rank(record: UsedLine, before: UsedLine, rank_before: float) -> float:
    """The node's wall time, held still after its clock was set back while frames went on."""
    frames_went_on = (
        before.frame is not None
        and record.frame is not None
        and before.event != "stopped"
        and frames_between(before.frame, record.frame) > 0
    )
    follows = record.time >= before.time or frames_went_on
    return max(record.time, rank_before) if follows else record.time
