"""Finds our lines in plain or gzipped files and `journalctl` output, and counts all the others."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec.json import Decoder, decode

from common.errors import UsageError
from common.runtime.logs import LOG_VERSION
from pncb.report import records, settings
from pncb.report.blocks import BUILT_IN_COUNTS
from pncb.report.records import COUNT_LIMIT, UsedLine

MAX_LINE_BYTES = 2**22
_MAX_DETAIL_CHARACTERS = 2000
_START = re.compile(rb'\{"v": ?\d+, ?"time":')
_UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)


class _JournalEntry(msgspec.Struct):
    #: The journal gives a message that isn't printable as a list of bytes.
    MESSAGE: str | list[Annotated[int, msgspec.Meta(ge=0, le=255)]]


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


def read(source: LogFile) -> Iterator[tuple[UsedLine, bytes]]:
    """Each record that a report uses, with its JSON. The file "-" is standard input."""
    try:
        with open(0 if source.file == "-" else source.file, "rb") as raw:
            zipped = raw.peek(2).startswith(b"\x1f\x8b")
            for line in _lines(gzip.GzipFile(fileobj=raw) if zipped else raw):
                if found := parse(line, source):
                    yield found
    except (EOFError, zlib.error, gzip.BadGzipFile):
        source.damaged += 1
    except OSError as error:
        raise UsageError(f"cannot read {source.file}: {error.strerror}") from None


def parse(line: bytes, source: LogFile) -> tuple[UsedLine, bytes] | None:
    try:
        head = decode(line, type=records.LogLine)
    except _UNREADABLE:
        line = _unwrap(line, source)
        try:
            head = decode(line, type=records.LogLine)
        except _UNREADABLE:
            if line.startswith(b'{"v"'):
                source.damaged += 1
            elif line:
                source.foreign += 1
            return None
    if head.v != LOG_VERSION:
        source.other_version += 1
        return None
    try:
        record = _record(head, line)
    except _UNREADABLE:
        source.damaged += 1
        return None
    source.lines += 1
    return (record, line.strip()) if record else None


def expand(paths: list[str]) -> list[LogFile]:
    """A folder stands for the logs in it, rotated ones included."""
    files: list[str] = []
    for path in paths:
        inside = sorted(map(str, Path(path).glob("*.jsonl*"))) if Path(path).is_dir() else [path]
        if not inside:
            raise UsageError(f"{path} holds no *.jsonl file")
        files += inside
    return [LogFile(file) for file in files]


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
    try:
        message = decode(line, type=_JournalEntry).MESSAGE
        line = (message.encode() if isinstance(message, str) else bytes(message)) or line
    except _UNREADABLE:
        pass
    starts = [match.start() for match in _START.finditer(line)]
    if not starts:
        return line.strip()
    source.damaged += b'{"v"' in line[: starts[-1]]
    line = line[starts[-1] :]
    return line[: line.rfind(b"}") + 1] or line


def _lines(file: io.BufferedIOBase) -> Iterator[bytes]:
    """Of an overlong line, only the end: a log cut by `copytruncate` can start with many NULs."""
    while line := file.readline(MAX_LINE_BYTES):
        piece = line
        while len(piece) == MAX_LINE_BYTES and not piece.endswith(b"\n"):
            before, piece = piece, file.readline(MAX_LINE_BYTES)
            line = before + piece
        yield line
