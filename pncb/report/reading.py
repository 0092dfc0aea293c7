"""Finds our lines in plain or gzipped files and `journalctl` output, and counts all the others."""

import gzip
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.json import Decoder, decode

from common.errors import UsageError
from common.host.logs import LOG_VERSION
from common.host.long_lines import OVERFLOW, Rejoiner
from pncb.report import journal, records, settings
from pncb.report.blocks import BUILT_IN_COUNTS
from pncb.report.journal import START, UNREADABLE
from pncb.report.records import COUNT_LIMIT, UsedLine
from pncb.text import wide_encoding

MAX_LINE_BYTES = 2**22
_MAX_DETAIL_CHARACTERS = 2000
_HEAD_BYTES = 4096

_BY_EVENT: dict[str, Decoder[UsedLine]] = {
    "started": Decoder(records.StartedLine),
    "stopped": Decoder(records.StoppedLine),
    "counters_reset": Decoder(records.ResetLine),
    "reconfigured": Decoder(records.ChangeLine),
    "air_changed": Decoder(records.ChangeLine),
    "marker": Decoder(records.MarkerLine),
    "synced": Decoder(records.SyncedLine),
    "plan": Decoder(records.PlanLine),
    "stats": Decoder(records.StatsLine),
    "decoded": Decoder(records.DecodedLine),
}
_FAULT: Decoder[UsedLine] = Decoder(records.FaultLine)


@dataclass
class LogFile:
    """One file, and how many of its lines were of each kind."""

    file: str
    #: Those of ours that are whole, with any repeats among them.
    lines: int = 0
    repeated: int = 0
    foreign: int = 0
    damaged: int = 0
    other_version: int = 0
    #: Then it is not read.
    of_earlier_run: bool = False


def read(source: LogFile) -> Iterator[tuple[UsedLine, bytes]]:
    """Each record that a report uses, with its JSON. The file "-" is standard input."""
    long_lines = Rejoiner()
    for line in journal.rejoined(_file_lines(source)):
        if found := parse(line, source, long_lines):
            yield found


def parse(line: bytes, source: LogFile, long_lines: Rejoiner) -> tuple[UsedLine, bytes] | None:
    try:
        head = decode(line, type=records.LineHead)
    except UNREADABLE:
        line = _unwrap(line, source)
        try:
            head = decode(line, type=records.LineHead)
        except UNREADABLE:
            if line.startswith(b'{"v"'):
                source.damaged += 1
            elif line:
                source.foreign += 1
            return None
    if head.v != LOG_VERSION:
        source.other_version += 1
        return None
    try:
        if head.event == OVERFLOW:
            long_lines.add_part(line)
        elif head.overflow:
            line = long_lines.whole(line)
        record = _record(head, line)
    except UNREADABLE:
        source.damaged += 1
        return None
    source.lines += 1
    return (record, line.strip()) if record else None


def _record(head: records.LogLine, line: bytes) -> UsedLine | None:
    decoder = _FAULT if head.level in ("warning", "error") else _BY_EVENT.get(head.event)
    if decoder is None:
        return None
    record = decoder.decode(line)
    if isinstance(record, records.FaultLine):
        own = (f"{k}={v}" for k, v in decode(line).items() if k not in record.__struct_fields__)
        record.details = ", ".join(own)[:_MAX_DETAIL_CHARACTERS]
    elif isinstance(record, records.StartedLine):
        tables = decode(line).get("settings") or {}
        record.listed, record.places = settings.listed(tables), settings.places(tables)
    elif isinstance(record, records.ChangeLine):
        fields = decode(line)
        changed = settings.listed(fields.get("changed") or fields.get("by"))
        record.details = ", ".join(f"{k}={v}" for k, v in changed.items())[:_MAX_DETAIL_CHARACTERS]
    elif isinstance(record, records.PlanLine):
        record.plan_in_force = decode(line, type=records.LoggedPlan)
    elif isinstance(record, records.DecodedLine):
        for row, fields in zip(record.rows, decode(line)["rows"], strict=True):
            row.counts = {
                k: v for k, v in fields.items() if type(v) is int and 0 <= v < COUNT_LIMIT
            }
            if (fields.keys() - row.counts.keys()).intersection(BUILT_IN_COUNTS):
                raise ValueError("a count of blocks is out of range")
    return record


def _unwrap(line: bytes, source: LogFile) -> bytes:
    """Take off what the journal put around a line, and the stump of a line that was cut."""
    line = journal.unwrapped(line)[1].strip() or line
    starts = [match.start() for match in START.finditer(line)]
    if not starts:
        return line.strip()
    source.damaged += b'{"v"' in line[: starts[-1]]
    line = line[starts[-1] :]
    return line[: line.rfind(b"}") + 1] or line


def _file_lines(source: LogFile) -> Iterator[bytes]:
    """In UTF-8, whatever the file is in. A code page costs only a marker's accents."""
    try:
        with open(0 if source.file == "-" else source.file, "rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            encoding = wide_encoding(file.peek(_HEAD_BYTES))
            with io.TextIOWrapper(file, encoding or "utf-8-sig", "replace") as text:
                yield from (line.encode() for line in _lines(text))
    except (EOFError, zlib.error, gzip.BadGzipFile):
        source.damaged += 1
    except OSError as error:
        raise UsageError(f"cannot read {source.file}: {error.strerror}") from None


def _lines(file: io.TextIOBase) -> Iterator[str]:
    """Of an overlong line, only the end: a log cut by `copytruncate` can start with many NULs."""
    while line := file.readline(MAX_LINE_BYTES):
        piece = line
        while len(piece) == MAX_LINE_BYTES and not piece.endswith("\n"):
            before, piece = piece, file.readline(MAX_LINE_BYTES)
            line = before + piece
        yield line
