"""A file of sites: names, and positions in metres from the base station."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common.errors import UsageError
from common.link_model import Floats
from pncb.plan.spreadsheet import Sheet, SheetCell, read_sheet

_LIMIT_M = 1e6
_OTHER_MARK = {".": ",", ",": "."}
_SPACED_GROUP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_TOTALS = ("total", "totals", "grand total", "sum")
_Y_LIKE = re.compile(r"(^|[\W_])y($|[\W_])|^y(pos|coord)")

Readings = dict[str, float]


class Sites(NamedTuple):
    names: list[str]
    positions: Floats  # [site, x or y]


def read_sites(path: Path, encoding: str | None = None, decimal: str | None = None) -> Sites:
    """Columns name, x and, unless the sites lie on a line, y. Any others are ignored."""
    sheet = read_sheet(path, ("name", "x"), encoding)
    axes = _axes(sheet)
    if not sheet.rows:
        raise UsageError(f"{path}: no sites below the headings on line {sheet.headings[0].line}")
    cells = [row[axis] for row in sheet.rows for axis in axes]
    readings = [_readings(cell) for cell in cells]
    marks = {decimal} if decimal else _decimal_marks(cells, readings, sheet.separator)
    values_m = [_metres(*pair, marks) for pair in zip(cells, readings, strict=True)]
    positions = np.zeros((len(sheet.rows), 2))
    positions[:, : len(axes)] = np.reshape(values_m, (-1, len(axes)))
    return Sites(_names([row["name"] for row in sheet.rows]), positions)


def _axes(sheet: Sheet) -> list[str]:
    names = [cell.heading for cell in sheet.headings]
    for cell in sheet.headings:
        if cell.heading in ("name", "x", "y") and names.index(cell.heading) != cell.column:
            raise cell.error("a second column with this heading")
        # Ignoring this one would silently flatten the plane into a line.
        if "y" not in names and _Y_LIKE.search(cell.heading):
            raise cell.error(f"if {cell.text!r} holds y in metres, call it y; if not, remove it")
    return ["x", "y"] if "y" in names else ["x"]


def _names(cells: list[SheetCell]) -> list[str]:
    lines: dict[str, int] = {}
    for cell in cells:
        if not cell.text:
            raise cell.error("the name is missing")
        if cell.text.casefold() in _TOTALS:
            raise cell.error(f"{cell.text!r} looks like a row of totals; remove or rename it")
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


def _readings(cell: SheetCell) -> Readings:
    """The cell's value under each decimal mark that makes a number of it."""
    text = unicodedata.normalize("NFKC", cell.text).replace("\u2212", "-")
    text = _SPACED_GROUP.sub("", text.removesuffix("m").rstrip())
    return {
        mark: float(text.replace(_OTHER_MARK[mark], "").replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def _decimal_marks(cells: list[SheetCell], readings: list[Readings], separator: str) -> set[str]:
    """The marks that the file may be using: just one, if its cells or its separator show which."""
    shown = {mark for reading in readings if len(reading) == 1 for mark in reading}
    if not shown and separator == "," and not any("," in cell.text for cell in cells):
        return {"."}
    return shown or set(_OTHER_MARK)


def _metres(cell: SheetCell, readings: Readings, marks: set[str]) -> float:
    values = sorted({value for mark, value in readings.items() if mark in marks})
    if not values:
        raise cell.error(
            f"{cell.text[:40]!r} is not a number" if cell.text else "the cell is empty"
        )
    if len(values) > 1:
        meanings = " or ".join(f"{value:g}" for value in values)
        raise cell.error(f"{cell.text!r} may mean {meanings}; give --decimal . or --decimal ,")
    if abs(values[0]) > _LIMIT_M:
        raise cell.error(f"{cell.text} m is over 1,000 km from the base station, which is at 0, 0")
    return values[0]
