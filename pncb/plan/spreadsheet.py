"""Reads the wanted columns of a CSV file as spreadsheets save it."""

import codecs
import csv
import io
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from common.errors import UsageError
from pncb.text import wide_encoding

_SEPARATORS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_END = "\uffff"  # Not a character. It follows the text, where only an open quote can take it in.
_TITLE_LINES, _SHOWN_CHARACTERS = 10, 200
#: Markdown's marks around a table, and under its headings. One or two bare dashes mean no value.
_FENCE, _RULE = re.compile(r"```+|~~~+"), re.compile(r"---+|:-+:?|-+:")

Record = tuple[int, list[str]]


class SheetCell(NamedTuple):
    text: str
    path: Path
    line: int
    column: int
    heading: str

    def error(self, problem: str) -> UsageError:
        place = f"line {self.line}, column {self.column + 1} ({self.heading})"
        return UsageError(f"{self.path}, {place}: {problem}")


@dataclass(frozen=True)
class Sheet:
    separator: str
    headings: list[SheetCell]
    #: The rows below them, each as wide as they are. A large file's cells are made only as needed.
    records: list[Record]
    #: The lines that hold only separators, which `records` leaves out.
    empty_lines: list[int]

    def cell(self, record: Record, column: int) -> SheetCell:
        (line, fields), above = record, self.headings[column]
        return SheetCell(fields[column], above.path, line, column, above.heading or "no heading")

    @cached_property
    def rows(self) -> list[list[SheetCell]]:
        return [[self.cell(each, n) for n in range(len(each[1]))] for each in self.records]


def read_sheet(
    path: Path,
    are_headings: Callable[[list[str]], bool],
    taken: str,
    encoding: str | None,
    most_rows: int | None = None,
) -> Sheet:
    """The rows below the first line of headings. `taken` says in words which those may be."""
    text = _decode(path, encoding)
    for separator in _SEPARATORS:
        records = _records(path, text, separator)
        for line, fields in records:
            if are_headings(fields):
                headings = [
                    SheetCell(field, path, line, column, field.casefold())
                    for column, field in enumerate(fields)
                ]
                body = (record for record in records if record[1] != fields)
                return _sheet(separator, headings, body, most_rows)
    raise UsageError(f"{path}: {_likeliest_headings(path, text)}. It needs the headings {taken}")


def _likeliest_headings(path: Path, text: str) -> str:
    """In words: the first of the opening lines with the most cells."""
    records = [
        (line, [field for field in fields if field])
        for separator in _SEPARATORS
        for line, fields in islice(
            (record for record in _records(path, text, separator) if any(record[1])), _TITLE_LINES
        )
    ]
    if not records:
        return "the file is empty"
    line, fields = max(records, key=lambda record: len(record[1]))
    return f"line {line} has {', '.join(map(repr, fields))[:_SHOWN_CHARACTERS]}"


def _decode(path: Path, encoding: str | None) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UsageError(f"{path} is a workbook; save its sheet as CSV")
    encoding = _marked_encoding(data) or encoding or _guessed_encoding(path, data)
    try:
        return data.decode(encoding).translate(_INVISIBLE)
    except LookupError:
        raise UsageError(f"--encoding {encoding}: no such text encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"not {encoding} text; save the file as UTF-8"
        raise UsageError(f"{path}, line {line}: {problem}") from None


def _marked_encoding(data: bytes) -> str | None:
    """The encoding, where the bytes themselves show it."""
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if encoding := wide_encoding(data):
        return encoding
    return "utf-8" if data.decode("utf-8", "ignore").encode() == data else None


def _guessed_encoding(path: Path, data: bytes) -> str:
    text = data.decode("utf-8", "replace")
    if 2 * text.count("\ufffd") <= sum(not character.isascii() for character in text):
        return "utf-8"  # Damaged, and must not pass for a code page.
    # A wrong code page can only misspell names, so it earns a warning and not an error.
    print(
        f"{path}: not UTF-8, so read as cp1252; if that is wrong, give --encoding", file=sys.stderr
    )
    return "cp1252"


def _records(path: Path, text: str, separator: str) -> Iterator[Record]:
    """Each row that isn't a blank line, trimmed, with the line on which it starts."""
    lines = io.StringIO(f"{text}\n{_END}", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            trimmed = [unicodedata.normalize("NFC", field).strip() for field in fields]
            if trimmed not in ([], [""], [_END]):
                yield line, trimmed
            line = reader.line_num + 1
    except csv.Error as error:
        raise UsageError(f"{path}, line {line}: {error}") from None


def _sheet(
    separator: str, headings: list[SheetCell], body: Iterator[Record], most_rows: int | None
) -> Sheet:
    sheet = Sheet(separator, headings, [], [])
    for line, fields in body:
        if _is_markup(fields, is_first=not sheet.records):
            continue
        if not any(fields):
            sheet.empty_lines.append(line)
        elif len(sheet.records) == most_rows:
            raise UsageError(f"{headings[0].path} has more than the limit of {most_rows:,} rows")
        else:
            sheet.records.append(_fitted(headings, (line, fields)))
    return sheet


def _is_markup(fields: list[str], *, is_first: bool) -> bool:
    if _FENCE.fullmatch(fields[0]):
        return not any(fields[1:])
    return is_first and any(fields) and all(map(_RULE.fullmatch, filter(None, fields)))


def _fitted(headings: list[SheetCell], record: Record) -> Record:
    """With a cell under each heading, and none beyond."""
    line, fields = record
    width = next(cell.column for cell in reversed(headings) if cell.text) + 1

    def error(column: int, problem: str) -> UsageError:
        heading = headings[column].heading if column < width else ""
        return SheetCell("", headings[0].path, line, column, heading or "no heading").error(problem)

    for column, text in enumerate(fields[width:], width):
        if text and not text.endswith(_END):
            raise error(column, f"unexpected {text!r}; quote any cell that holds the separator")
    if fields[-1].endswith(_END):
        raise error(len(fields) - 1, "a quotation mark opens here and is never closed")
    return line, fields[:width] + [""] * (width - len(fields))
