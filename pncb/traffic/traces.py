"""Reads a trace of traffic: a CSV file with a row for each packet, of its time and its size."""

import math
import re
from pathlib import Path

from common.config.schema import MAX_PACKET_BYTES, MIN_PACKET_BYTES
from common.errors import UsageError
from common.traffic.commands import MAX_TRACE_PACKETS
from pncb.plan.spreadsheet import SheetCell, read_sheet

#: Each packet's microseconds from the start of the count, and its bytes.
Trace = tuple[tuple[int, int], ...]

_TIME = re.compile(r"(?:frame)?(?:time|t)(?:stamp|relative|epoch)?(s|sec|seconds|ms|us)?|seconds")
_SIZE = re.compile(r"(?:frame|packet)?(?:size|length|len)(?:b|bytes)?|bytes")
_MICROSECONDS_IN = {"ms": 1e3, "us": 1.0}
_TAKEN = "time_s (or time_ms) and bytes"
#: A first time beyond this is a date, and the others count from it.
_LATEST_START_US = 1e12
_LONGEST_US = 1e14


def read_trace(path: Path) -> Trace:
    sheet = read_sheet(path, lambda fields: None not in _columns(fields), _TAKEN, "cp1252")
    time_column, size_column = _columns([heading.text for heading in sheet.headings])
    assert time_column is not None
    assert size_column is not None
    if not 0 < len(sheet.rows) <= MAX_TRACE_PACKETS:
        raise UsageError(
            f"{path}: a trace has 1 to {MAX_TRACE_PACKETS:,} packets, not {len(sheet.rows):,}"
        )
    unit = _TIME.fullmatch(_word(sheet.headings[time_column].text))
    scale = _MICROSECONDS_IN.get(unit[1], 1e6) if unit else 1e6
    if scale < 1e6:
        _refuse_thousands([row[time_column] for row in sheet.rows])
    first_us = scale * _number(sheet.rows[0][time_column])
    origin_us = first_us if first_us > _LATEST_START_US else 0.0
    packets: list[tuple[int, int]] = []
    for row in sheet.rows:
        time_us = scale * _number(row[time_column]) - origin_us
        if not (packets[-1][0] if packets else 0) - 0.5 <= time_us < _LONGEST_US:
            seen = f"this is {time_us / 1e6:g} s"
            raise row[time_column].error(f"times start at zero or later, and never go back: {seen}")
        packets.append((round(time_us), _size_bytes(row[size_column])))
    return tuple(packets)


def _word(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold().replace("\u03bc", "u"))


def _columns(headings: list[str]) -> tuple[int | None, int | None]:
    def first(pattern: re.Pattern[str]) -> int | None:
        return next((n for n, text in enumerate(headings) if pattern.fullmatch(_word(text))), None)

    return first(_TIME), first(_SIZE)


def _refuse_thousands(times: list[SheetCell]) -> None:
    """1,500 ms may be a second and a half, unless some other time shows a decimal comma."""
    with_commas = [time for time in times if "," in time.text]
    if with_commas and all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", t.text) for t in with_commas):
        raise with_commas[0].error(
            f"the comma in {with_commas[0].text} may mark thousands or decimals: save times with "
            "a decimal point and no other mark"
        )


def _number(cell: SheetCell) -> float:
    """With a decimal point or comma."""
    try:
        value = float(cell.text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise cell.error(
            f"{cell.text[:40]!r} is not a number" if cell.text else "the cell is empty"
        )
    return value


def _size_bytes(cell: SheetCell) -> int:
    """No packet is so small that 1,500 could mean one and a half."""
    grouped = re.fullmatch(r"(\d\d?)[\s,.'\u2019](\d{3})", cell.text)
    size = int("".join(grouped.groups())) if grouped else _number(cell)
    if size % 1 or not MIN_PACKET_BYTES <= size <= MAX_PACKET_BYTES:
        limits = f"{MIN_PACKET_BYTES} to {MAX_PACKET_BYTES:,}"
        raise cell.error(f"a packet has {limits} whole bytes, not {cell.text}")
    return int(size)
