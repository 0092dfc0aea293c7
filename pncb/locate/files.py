"""The three files: the receivers' places, a survey, and the levels that are to be placed."""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basestation.locators import LEAST_PLACES
from basestation.locators.site import Site
from common.config.convert import suggest
from common.config.schema import Model
from common.errors import UsageError
from common.link_model import Floats
from pncb.locate.levels import LevelSheet, check_size, key_of, suspected_code
from pncb.plan.geography import Origin, degrees_of, east_and_north_m, likely_unit
from pncb.plan.headings import DEGREES, Axis, find_axes, split_heading
from pncb.plan.sites import Points, check_degrees, read_named_points, read_points
from pncb.plan.spreadsheet import Record
from pncb.text import counted

MAX_RECEIVERS, MAX_REACH_KM = 128, 100
_RECEIVER_HEADINGS = "name or id; and lat and lon, or x and y in m unless headed as x (km) or x_ft"
_COLUMN_FLAGS = "--lat-column and --lon-column, or --x-column and --y-column"
_TIMES = ("time", "timestamp", "date", "datetime")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}")
#: Columns that nobody would take for a receiver's.
_EXPECTED = (*_TIMES, "id", "lat", "lon", "latitude", "longitude", "x", "y", "easting", "northing")


class Reading(NamedTuple):
    """How the files are to be read. Each is a flag."""

    lat_column: str | None = None
    lon_column: str | None = None
    x_column: str | None = None
    y_column: str | None = None
    no_reading: list[str] | None = None
    encoding: str | None = None
    decimal: str | None = None


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    for axis, words in (("lat", "latitude"), ("lon", "longitude"), ("x", "x"), ("y", "y")):
        parser.add_argument(f"--{axis}-column", metavar="HEADING", help=f"the survey's {words}")
    parser.add_argument(
        "--no-reading",
        action="append",
        metavar="VALUE",
        help="what a cell holds for no reading, as in --no-reading=-101; repeatable",
    )
    parser.add_argument("--encoding", help="of files that aren't Unicode, such as cp1251")
    parser.add_argument(
        "--decimal", choices=".,", metavar="MARK", help="'.' or ',', where 1,234 m is ambiguous"
    )


class Frame(NamedTuple):
    """Between the files' coordinates and metres east and north of one receiver."""

    origin: Floats
    in_degrees: bool

    def to_metres(self, points: Floats) -> Floats:
        if self.in_degrees:
            return east_and_north_m(points, Origin(*self.origin[::-1]))
        return points - self.origin

    def from_metres(self, positions: Floats) -> Floats:
        if self.in_degrees:
            return degrees_of(positions, Origin(*self.origin[::-1]))
        return positions + self.origin


class Files:
    """The order of the receivers, and of a survey's rows and columns, changes no result."""

    def __init__(self, receivers: Path, reading: Reading, model: Model) -> None:
        self._path, self._reading = receivers, reading
        check_size(receivers)
        names, points = read_named_points(
            receivers, reading.encoding, reading.decimal, True, _RECEIVER_HEADINGS
        )
        _check_names(receivers, names)
        _check_unit(receivers, points, "head the columns lat and lon")
        order = sorted(range(len(names)), key=lambda number: key_of(names[number]))
        self.frame = Frame(points.values[order[0]], points.unit == DEGREES)
        places = self.frame.to_metres(points.values)
        if (far := _far_from(places, places)).any():
            cell = points.cells[int(far.argmax())][0]
            raise cell.error(f"this is over {MAX_REACH_KM} km from the other receivers")
        if len(np.unique(places, axis=0)) < LEAST_PLACES:
            raise UsageError(f"{receivers}: it takes receivers at {LEAST_PLACES} places at least")
        #: The receivers alone.
        self.site = Site.unsurveyed([names[n] for n in order], places[order], model, None)

    def survey(self, path: Path) -> tuple[Site, NDArray[np.intp]]:
        """With a number for each row's day, which is 0 throughout if the file has no dates."""
        sheet = self._sheet(path)
        axes, every = self._axes(sheet), sheet.sheet.records
        records = [
            record for record in every if all(sheet.has_value(record[1][a.column]) for a in axes)
        ]
        if not records:
            raise UsageError(f"{path}: no row has a position")
        points = read_points(sheet.sheet, records, axes, self._reading.decimal)
        _check_unit(path, points, "name the columns with --lat-column and --lon-column")
        if (points.unit == DEGREES) != self.frame.in_degrees:
            degrees, metres = (self._path, path) if self.frame.in_degrees else (path, self._path)
            raise UsageError(f"{degrees} is in degrees and {metres} in metres: use one for both")
        positions = self.frame.to_metres(points.values)
        far = _far_from(positions, self.site.receivers)
        if far.mean() > 0.5:
            raise points.cells[int(far.argmax())][0].error(
                f"most rows are over {MAX_REACH_KM} km from the receivers; are the two "
                "coordinates swapped?"
            )
        lines = np.array([line for line, _ in records])
        _note_rows(path, sorted({line for line, _ in every} - set(lines.tolist())), "no position")
        _note_rows(path, lines[far].tolist(), f"a position over {MAX_REACH_KM} km away")
        _note_columns(sheet, self.site, {axis.column for axis in axes})
        levels_db = _checked_levels(path, sheet.levels_db(records))
        kept = ~far & np.isfinite(levels_db).any(axis=1)
        rows = np.column_stack([positions, levels_db, _days(sheet, records)])[kept]
        rows = rows[np.lexsort(rows.T[::-1])]
        site = replace(self.site, positions=rows[:, :2], levels_db=rows[:, 2:-1])
        return site, rows[:, -1].astype(np.intp)

    def levels(self, path: Path) -> Floats:
        """[row, receiver], in the file's order."""
        sheet = self._sheet(path)
        reading, records = self._reading, sheet.sheet.records
        if not sheet.other_headings:
            # With no time or name to mark it, a row that nobody heard has only its separators.
            blank = [""] * len(sheet.sheet.headings)
            records = sorted([*records, *((line, blank) for line in sheet.sheet.empty_lines)])
        flags = reading.lat_column, reading.lon_column, reading.x_column, reading.y_column
        named = {key_of(flag) for flag in flags if flag}
        positions = {cell.column for cell in sheet.other_headings if key_of(cell.text) in named}
        _note_columns(sheet, self.site, positions)
        return _checked_levels(path, sheet.levels_db(records))

    def _sheet(self, path: Path) -> LevelSheet:
        reading = self._reading
        return LevelSheet(path, self.site.names, reading.encoding, reading.no_reading or ())

    def _axes(self, sheet: LevelSheet) -> list[Axis]:
        reading = self._reading
        degrees = reading.lon_column, reading.lat_column
        metres = reading.x_column, reading.y_column
        if not any((*degrees, *metres)):
            if axes := find_axes(sheet.other_headings, self.frame.in_degrees):
                return axes
            raise UsageError(
                f"{sheet.path}: no columns are headed lat and lon, or x and y; name them with "
                f"{_COLUMN_FLAGS}"
            )
        names, unused = (degrees, metres) if any(degrees) else (metres, degrees)
        if any(unused) or not all(names) or key_of(names[0] or "") == key_of(names[1] or ""):
            raise UsageError(f"name two columns, with {_COLUMN_FLAGS}")
        axes = []
        for name in filter(None, names):
            found = [cell for cell in sheet.other_headings if key_of(cell.text) == key_of(name)]
            if not found:
                hint = suggest(name, [cell.text for cell in sheet.other_headings])
                raise UsageError(f"{sheet.path}: no column is headed {name!r}; {hint}")
            if len(found) > 1:
                raise found[1].error("a second column with this heading")
            unit = DEGREES if any(degrees) else split_heading(found[0].text)[1] or "m"
            axes.append(Axis(found[0].column, unit))
        return axes


def note(text: str) -> None:
    print(text, file=sys.stderr)


def _check_names(path: Path, names: list[str]) -> None:
    if len(names) > MAX_RECEIVERS:
        raise UsageError(f"{path} has {len(names):,} receivers, and the limit is {MAX_RECEIVERS}")
    spellings: dict[str, str] = {}
    for name in names:
        if (other := spellings.setdefault(key_of(name), name)) != name:
            raise UsageError(f"{path}: {other!r} and {name!r} would head the same column")


def _check_unit(path: Path, points: Points, remedy: str) -> None:
    if points.unit == DEGREES:
        check_degrees(points.values, [row[0] for row in points.cells])
    elif points.unit is None and likely_unit(points.values, cell_radius_m=0) == DEGREES:
        raise UsageError(
            f"{path}: x and y look like degrees. If they are, {remedy}; if not, head them x (m) "
            "and y (m)"
        )


def _far_from(places: Floats, receivers: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.hypot(*(places - np.median(receivers, axis=0)).T) > 1e3 * MAX_REACH_KM)


def _days(sheet: LevelSheet, records: list[Record]) -> NDArray[np.intp]:
    column = next((cell.column for cell in sheet.other_headings if cell.heading in _TIMES), None)
    dates = [None if column is None else _DATE.match(fields[column]) for _, fields in records]
    return np.unique([date[0] if date else "" for date in dates], return_inverse=True)[1]


def _checked_levels(path: Path, levels_db: Floats) -> Floats:
    if (code := suspected_code(levels_db)) is not None:
        share = np.mean(levels_db[np.isfinite(levels_db)] == code)
        note(
            f"Warning: {share:.0%} of the levels in {path} are {code:g}. If that means no reading, "
            f"give --no-reading={code:g}."
        )
    return levels_db


def _note_rows(path: Path, lines: list[int], reason: str) -> None:
    if lines:
        note(f"{path}: left out {counted(len(lines), 'row')} with {reason}, from line {lines[0]}")


def _note_columns(sheet: LevelSheet, site: Site, positions: set[int]) -> None:
    if absent := [name for number, name in enumerate(site.names) if number not in sheet.columns]:
        note(f"{sheet.path}: no column for these receivers: {', '.join(absent)}")
    unknown = [
        cell.text
        for cell in sheet.other_headings
        if cell.column not in positions and split_heading(cell.text)[0] not in _EXPECTED
    ]
    if unknown:
        note(f"{sheet.path}: not in the receivers' file, so ignored: {', '.join(unknown)}")
