"""A sheet of levels: a row for each measurement, and a column for each receiver."""

import math
import re
import shlex
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from common.errors import UsageError
from common.link_model import Floats
from pncb.plan.sites import refuse_totals
from pncb.plan.spreadsheet import Record, Sheet, SheetCell, read_sheet

MAX_ROWS, MAX_FILE_MB = 100_000, 50
_MOST_DB = 200.0
_UNIT = r"db(?:m|fs|w)?"
_HEADING_UNIT = re.compile(rf"[\s_]*[(\[]{_UNIT}[)\]]$|[\s_]+{_UNIT}$")
#: No level has thousands, so either decimal mark will do.
_LEVEL = re.compile(rf"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?) ?(?:{_UNIT})?")
#: What programs and people write in a cell that has no value.
_NO_VALUE = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "-inf"}
#: A lowest level that fills this share of the readings looks like a code.
_SUSPECT_SHARE = 0.05


def key_of(name: str) -> str:
    """What is the same in any spelling of a receiver's name."""
    text = _HEADING_UNIT.sub("", unicodedata.normalize("NFKC", name).casefold().lstrip("# "))
    return re.sub(r"[\s_-]+", "-", text)


def check_size(path: Path) -> None:
    if path.is_file() and (size := path.stat().st_size) > MAX_FILE_MB * 1e6:
        raise UsageError(f"{path} has {size / 1e6:.1f} MB, and the limit is {MAX_FILE_MB}")


class LevelSheet:
    def __init__(
        self, path: Path, names: Sequence[str], encoding: str | None, no_reading: Sequence[str]
    ) -> None:
        check_size(path)
        keys = {key_of(name): number for number, name in enumerate(names)}
        self.path, self._receivers = path, len(names)
        self._no_reading = {_meaning(text) for text in [*_NO_VALUE, *no_reading]}
        self.sheet: Sheet = read_sheet(
            path,
            lambda fields: len(keys.keys() & set(map(key_of, fields))) >= 2,
            f"of the receivers, such as {names[0]!r} and {names[1]!r}",
            encoding,
            MAX_ROWS,
        )
        #: The sheet's column, by the number of each receiver that has one.
        self.columns: dict[int, int] = {}
        self.other_headings: list[SheetCell] = []
        for heading in self.sheet.headings:
            if (receiver := keys.get(key_of(heading.text))) is None:
                self.other_headings += [heading] if heading.text else []
            elif self.columns.setdefault(receiver, heading.column) != heading.column:
                raise heading.error("a second column for this receiver")
        records = self.sheet.records
        if records and self._holds_units(records[0]):
            del records[0]
        if not records:
            raise UsageError(f"{path}: no rows below the headings on line {heading.line}")
        refuse_totals(self.sheet.cell(records[-1], 0))

    def has_value(self, text: str) -> bool:
        return _meaning(text) not in self._no_reading

    def levels_db(self, records: list[Record]) -> Floats:
        """[record, receiver], with NaN for no reading."""
        levels_db = np.full((len(records), self._receivers), np.nan)
        for receiver, column in self.columns.items():
            known: dict[str, float] = {}
            for record in records:
                if (text := record[1][column]) not in known:
                    known[text] = self._level_db(self.sheet.cell(record, column))
            levels_db[:, receiver] = [known[fields[column]] for _, fields in records]
        return levels_db

    def _holds_units(self, record: Record) -> bool:
        """As "dBm" under each receiver, or else only dashes, with not even a time."""
        cells = [text.casefold().strip("()[]") for text in record[1]]
        if self.other_headings and set(cells) <= {"", "-", "--"}:
            return True
        return all(re.fullmatch(_UNIT, cells[column]) for column in self.columns.values())

    def _level_db(self, cell: SheetCell) -> float:
        meaning = _meaning(cell.text)
        if meaning in self._no_reading:
            return math.nan
        if isinstance(meaning, str) or abs(meaning) > _MOST_DB:
            text = cell.text[:40]
            raise cell.error(
                f"{text!r} is not a level from -{_MOST_DB:g} to {_MOST_DB:g} dB; if it means no "
                f"reading, give --no-reading={shlex.quote(text)}"
            )
        return meaning


def suspected_code(levels_db: Floats) -> float | None:
    """A value at either end of the range that is far too common to be a measurement."""
    values, counts = np.unique(levels_db[np.isfinite(levels_db)], return_counts=True)
    if len(values) > 2:
        for end, neighbour in ((0, 1), (-1, -2)):
            if counts[end] > max(_SUSPECT_SHARE * counts.sum(), 10 * counts[neighbour]):
                return float(values[end])
    return None


def _meaning(text: str) -> float | str:
    """The number, or else the words in small letters."""
    text = text.strip().casefold().replace("\u2212", "-").replace("\u00a0", " ")
    found = _LEVEL.fullmatch(text)
    return float(found[1].replace(",", ".")) if found else text
