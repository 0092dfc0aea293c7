"""Puts each node's records in order and drops repeats, on disk, so that memory stays bounded."""

import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import pairwise, starmap

import msgspec

from common.config.schema import BASESTATION
from common.errors import RunError, UsageError
from common.mac.plan import EPOCHS
from pncb.report.names import in_order
from pncb.report.order import Stamp, Stretch, eras_of, stretches_of
from pncb.report.reading import LogFile, read
from pncb.report.records import StartedLine, StatsLine, SyncedLine, UsedLine

#: A line that was read before has no `record`, and the place of that first one as its `original`.
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE lines (place INTEGER PRIMARY KEY, file INTEGER, node TEXT, time REAL, event TEXT,
        epoch INTEGER, frame INTEGER, checksum INTEGER, original INTEGER, era INTEGER DEFAULT 0,
        record BLOB, cell INTEGER);
    CREATE INDEX as_read ON lines (node, file);
    CREATE INDEX ordered ON lines (node, time, checksum);
"""
_ORIGINAL = "SELECT min(place) FROM lines WHERE node = ? AND time = ? AND checksum = ?"
_INSERT = """INSERT INTO lines
    (file, node, time, checksum, event, epoch, frame, original, record, cell)
    VALUES (?,?,?,?,?,?,?,?,?,?)"""
#: A file is in no order if time falls at more lines than this, and at more than this share.
_MANY_FALLS, _SHUFFLED_SHARE = 3, 0.25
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


def store_lines(database: sqlite3.Connection, source: LogFile, file: int) -> Iterator[int]:
    """Yields the number of lines read so far, now and then. Each `file` is another number."""
    for count, (record, line) in enumerate(read(source)):
        if count % _PROGRESS_LINES == 0:
            yield source.lines
        identity = record.node, record.time, zlib.crc32(line)
        (original,) = database.execute(_ORIGINAL, identity).fetchone()
        source.repeated += original is not None
        epoch = record.epoch if isinstance(record, StatsLine | SyncedLine) else None
        packed = msgspec.msgpack.encode(record) if original is None else None
        row = file, *identity, record.event, epoch, record.frame, original, packed, record.cell
        database.execute(_INSERT, row)


def keep_one_cell(database: sqlite3.Connection) -> None:
    """An air that served several cells has lines about each. Only the base station's stay."""
    first = database.execute("SELECT min(cell) FROM lines").fetchone()[0]
    if first is None:
        return
    starts = [line for line in stored_lines(database, BASESTATION) if isinstance(line, StartedLine)]
    ids = sorted({start.listed.get("cell.id", "0") for start in starts})
    if len(ids) > 1:
        raise UsageError(f"these logs are of cells {' and '.join(ids)}: give one cell's at a time")
    database.execute("DELETE FROM lines WHERE cell != ?", ids or [first])


def put_in_order(database: sqlite3.Connection, node: str) -> float:
    """Call this once all files are stored. Returns the most seconds by which its clock fell."""
    files = database.execute("SELECT DISTINCT file FROM lines WHERE node = ?", (node,)).fetchall()
    stretches = [stretch for (file,) in files for stretch in _stretches(database, node, file)]
    query = "SELECT place, original FROM lines WHERE node = ? AND original NOT NULL"
    eras = eras_of(stretches, database.execute(query, (node,)))
    update = "UPDATE lines NOT INDEXED SET era = ? WHERE node = ? AND place BETWEEN ? AND ?"
    for number, era in enumerate(eras[1:], 1):
        places = (span for stretch in era for span in stretch.places)
        database.executemany(update, ((number, node, *span) for span in places))
    falls = (max(s.end_time for s in era) - later[0].start_time for era, later in pairwise(eras))
    return max(falls, default=0.0)


def _stretches(database: sqlite3.Connection, node: str, file: int) -> list[Stretch]:
    lines = "FROM lines WHERE node = ? AND file = ?"
    falls, rises = database.execute(
        "SELECT total(step < 0), total(step > 0) FROM "
        f"(SELECT time - lag(time) OVER (ORDER BY place) AS step {lines})",
        (node, file),
    ).fetchone()
    if min(falls, rises) > max(_MANY_FALLS, _SHUFFLED_SHARE * (falls + rises)):
        order = "time"
    elif falls > max(rises, 1):
        order = "place DESC"  # As `journalctl --reverse` writes it.
    else:
        order = "place"
    query = f"SELECT {', '.join(Stamp._fields)} {lines} ORDER BY {order}"
    return stretches_of(starmap(Stamp, database.execute(query, (node, file))))


def stored_nodes(database: sqlite3.Connection) -> list[str]:
    """The base station comes first, because the others are aligned to it."""
    nodes = [node for (node,) in database.execute("SELECT DISTINCT node FROM lines")]
    return sorted(nodes, key=lambda node: (node != BASESTATION, in_order(node)))


def stored_lines(database: sqlite3.Connection, node: str) -> Iterator[UsedLine]:
    query = "SELECT record FROM lines WHERE node = ? AND original IS NULL ORDER BY era, time, place"
    rows = database.execute(query, (node,))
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
