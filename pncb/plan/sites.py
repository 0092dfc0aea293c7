"""A file of sites: names, and positions in metres from the base station."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common.errors import UsageError
from common.link_model import Floats
from pncb.plan.geography import Origin, could_be_degrees, east_and_north_m
from pncb.plan.headings import DEGREES, METRES_IN, TAKEN, Axis, are_headings, find_columns
from pncb.plan.spreadsheet import Record, Sheet, SheetCell, read_sheet

_LIMIT_M = 1e6
_OTHER_MARK = {".": ",", ",": "."}
_SPACED_GROUP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_TOTALS = ("total", "totals", "grand total", "sum")
#: What may follow a number: a unit of length, or a degree sign and a hemisphere.
_SUFFIX = re.compile(rf"(?:(?P<unit>{'|'.join(METRES_IN)})|\u00b0? ?(?P<hemisphere>[NSEW])?)$")
_HEMISPHERES = ("EW", "NS")

Readings = dict[str, float]


class Sites(NamedTuple):
    names: list[str]
    positions: Floats  # [site, x or y]
    #: That of the file's coordinates. With None it states none, and they were taken as metres.
    unit: str | None = "m"


class Points(NamedTuple):
    """As a file gives them: longitude and latitude, or else metres."""

    values: Floats
    unit: str | None
    cells: list[list[SheetCell]]


def read_sites(
    path: Path,
    encoding: str | None = None,
    decimal: str | None = None,
    origin: Origin | None = None,
) -> Sites:
    """With an `origin`, coordinates that state no unit are degrees if they can be."""
    names, (points, unit, cells) = read_named_points(path, encoding, decimal, origin is not None)
    if unit is None and origin and len(cells[0]) == 2 and could_be_degrees(points):
        unit = DEGREES
    if unit == DEGREES:
        points = _from_degrees(points, origin, [row[0] for row in cells])
    elif (far := np.argwhere(np.abs(points) > _LIMIT_M)).size:
        cell = cells[far[0, 0]][far[0, 1]]
        raise cell.error(f"{cell.text} is over 1,000 km from the base station, which is at 0, 0")
    return Sites(names, points, unit)


def read_named_points(
    path: Path, encoding: str | None, decimal: str | None, prefer_degrees: bool, taken: str = TAKEN
) -> tuple[list[str], Points]:
    sheet = read_sheet(path, are_headings, taken, encoding)
    name, axes = find_columns(sheet.headings, prefer_degrees)
    if not sheet.records:
        raise UsageError(f"{path}: no sites below the headings on line {sheet.headings[0].line}")
    points = read_points(sheet, sheet.records, axes, decimal)
    return _names([sheet.cell(record, name) for record in sheet.records]), points


def read_points(
    sheet: Sheet, records: list[Record], axes: list[Axis], decimal: str | None
) -> Points:
    rows = [[sheet.cell(record, axis.column) for axis in axes] for record in records]
    cells = [cell for row in rows for cell in row]
    readings = [
        _readings(cell, axis.unit, hemispheres)
        for row in rows
        for cell, axis, hemispheres in zip(row, axes, _HEMISPHERES, strict=False)
    ]
    marks = {decimal} if decimal else _decimal_marks(cells, readings, sheet.separator)
    values = [_value(*pair, marks) for pair in zip(cells, readings, strict=True)]
    points = np.zeros((len(rows), 2))
    points[:, : len(axes)] = np.reshape(values, (-1, len(axes)))
    return Points(points, axes[0].unit or _suffix(cells[0])["unit"], rows)


def check_degrees(degrees: Floats, cells: list[SheetCell]) -> None:
    for cell, point in zip(cells, degrees, strict=True):
        if not could_be_degrees(point):
            raise cell.error("no place has longitude {:g} and latitude {:g}".format(*point))


def _from_degrees(degrees: Floats, origin: Origin | None, cells: list[SheetCell]) -> Floats:
    if origin is None:
        raise UsageError(f"{cells[0].path} is in degrees: give the base station's --origin=LAT,LON")
    check_degrees(degrees, cells)
    positions = east_and_north_m(degrees, origin)
    if (far := np.flatnonzero(np.hypot(*positions.T) > _LIMIT_M)).size:
        raise cells[far[0]].error(
            "longitude {:g}, latitude {:g} is over 1,000 km from --origin, which is LAT,LON; "
            "if these are metres, head them x (m) and y (m)".format(*degrees[far[0]])
        )
    return positions


def refuse_totals(cell: SheetCell) -> None:
    if cell.text.casefold() in _TOTALS:
        raise cell.error(f"{cell.text!r} looks like a row of totals; remove or rename it")


def _names(cells: list[SheetCell]) -> list[str]:
    lines: dict[str, int] = {}
    for cell in cells:
        if not cell.text:
            raise cell.error("the name is missing")
        refuse_totals(cell)
        if _CONTROL.search(cell.text):
            raise cell.error(f"{cell.text[:40]!r} holds a line break or another control character")
        if cell.text in lines:
            raise cell.error(f"{cell.text!r} is also the name on line {lines[cell.text]}")
        lines[cell.text] = cell.line
    return list(lines)


def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), re.escape(_OTHER_MARK[mark])
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}({point}\d*)?|{point}\d+)([eE][+-]?\d+)?")


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER_MARK}


def _suffix(cell: SheetCell) -> re.Match[str]:
    found = _SUFFIX.search(unicodedata.normalize("NFKC", cell.text).replace("\u2212", "-"))
    assert found  # It may be empty.
    return found


def _readings(cell: SheetCell, unit: str | None, hemispheres: str) -> Readings:
    """In metres or degrees, the cell's value under each decimal mark that makes a number of it."""
    suffix = _suffix(cell)
    text = _SPACED_GROUP.sub("", suffix.string[: suffix.start()].rstrip())
    if unit == DEGREES:
        if suffix["unit"] or (suffix["hemisphere"] or "") not in hemispheres:
            return {}
        scale = -1.0 if suffix["hemisphere"] == hemispheres[1] else 1.0
    elif suffix[0] and not suffix["unit"]:
        return {}
    else:
        scale = METRES_IN[suffix["unit"] or unit or "m"]
    return {
        mark: scale * float(text.replace(_OTHER_MARK[mark], "").replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        # No angle has thousands.
        if pattern.fullmatch(text) and not (unit == DEGREES and _OTHER_MARK[mark] in text)
    }


def _decimal_marks(cells: list[SheetCell], readings: list[Readings], separator: str) -> set[str]:
    """The marks that the file may be using: just one, if its cells or its separator show which."""
    shown = {mark for reading in readings if len(reading) == 1 for mark in reading}
    if not shown and separator == "," and not any("," in cell.text for cell in cells):
        return {"."}
    return shown or set(_OTHER_MARK)


def _value(cell: SheetCell, readings: Readings, marks: set[str]) -> float:
    values = sorted({value for mark, value in readings.items() if mark in marks})
    if not values:
        raise cell.error(
            f"{cell.text[:40]!r} is not a number" if cell.text else "the cell is empty"
        )
    if len(values) > 1:
        meanings = " or ".join(f"{value:g}" for value in values)
        raise cell.error(f"{cell.text!r} may mean {meanings}; give --decimal . or --decimal ,")
    return values[0]
