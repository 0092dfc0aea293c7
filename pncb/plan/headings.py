"""Which columns of a site file hold the names and the coordinates, and in what unit."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from pncb.plan.spreadsheet import SheetCell

DEGREES = "degrees"
METRES_IN = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344}
TAKEN = (
    "name or id; and x and y, or easting and northing, in m unless headed as x (km), x_ft or "
    "x [mi]; or latitude and longitude, with --origin"
)

_SPELLINGS = {
    "m": "m|met(?:re|er)s?",
    "km": "km|kilomet(?:re|er)s?",
    "ft": "ft|feet|foot",
    "yd": "yd|yards?",
    "mi": "mi|miles?",
    DEGREES: "\u00b0|dd|deg|degrees?",
}
_UNITS = "|".join(f"(?P<{unit}>{spellings})" for unit, spellings in _SPELLINGS.items())
_WITH_UNIT = re.compile(rf"[\s_/(\[](in )?({_UNITS})[)\]]?$")
#: In order of preference, where a file has several.
_NAMES = ("name", "site name", "site", "id", "site id", "label")
_GEOGRAPHIC = (("longitude", "lon", "long", "lng"), ("latitude", "lat"))
_PLANAR = ((("x",), ("y",)), (("easting", "east"), ("northing", "north")))
_Y_LIKE = re.compile(r"(^|[\W_])(y|northing)($|[\W_])|^y(pos|coord)")


class Axis(NamedTuple):
    column: int
    unit: str | None


class Columns(NamedTuple):
    name: int
    #: East, and unless the sites lie on a line, north.
    axes: list[Axis]


def are_headings(fields: Sequence[str]) -> bool:
    words = {split_heading(field)[0] for field in fields}
    eastward = (word for east, _ in (*_PLANAR, _GEOGRAPHIC) for word in east)
    return not (words.isdisjoint(_NAMES) or words.isdisjoint(eastward))


def find_columns(headings: list[SheetCell], prefer_degrees: bool) -> Columns:
    """`headings` have passed `are_headings`."""
    name = _find(headings, _NAMES)
    assert name
    return Columns(name.column, find_axes(headings, prefer_degrees))


def find_axes(headings: list[SheetCell], prefer_degrees: bool) -> list[Axis]:
    """Empty if no column holds a coordinate."""
    systems = (_GEOGRAPHIC, *_PLANAR) if prefer_degrees else (*_PLANAR, _GEOGRAPHIC)
    system = next((system for system in systems if _find(headings, system[0])), _GEOGRAPHIC)
    east, north = (_find(headings, words) for words in system)
    if east is None:
        return []
    if north is None:
        for cell in headings:
            # Ignoring this one would silently flatten the plane into a line.
            if _Y_LIKE.search(cell.heading) and system != _GEOGRAPHIC:
                wanted = system[1][0]
                raise cell.error(f"if {cell.text!r} holds y, call it {wanted}; if not, remove it")
    cells = [east, north] if north else [east]
    units = [DEGREES if system == _GEOGRAPHIC else split_heading(cell.text)[1] for cell in cells]
    if DEGREES in units and units != [DEGREES, DEGREES]:
        raise east.error("degrees need both a longitude and a latitude")
    if None in units and set(units) - {None, "m"}:
        raise cells[units.index(None)].error("give this unit too, as the other axis has its own")
    return [Axis(cell.column, unit) for cell, unit in zip(cells, units, strict=True)]


def _find(headings: list[SheetCell], words: Sequence[str]) -> SheetCell | None:
    """The first of `words` that heads a column. Of one axis in several units, that in metres."""
    for word in words:
        cells = [cell for cell in headings if split_heading(cell.text)[0] == word]
        cells = [cell for cell in cells if split_heading(cell.text)[1] in (None, "m")] or cells
        if len(cells) > 1:
            raise cells[1].error("a second column with this heading")
        if cells:
            return cells[0]
    return None


def split_heading(heading: str) -> tuple[str, str | None]:
    """What a heading names, and its unit."""
    text, unit = unicodedata.normalize("NFKC", heading).casefold().lstrip("# "), None
    if found := _WITH_UNIT.search(text):
        text, unit = text[: found.start()], next(unit for unit in _SPELLINGS if found[unit])
    return text.replace("_", " ").strip(), unit
