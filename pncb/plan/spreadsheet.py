"""Reads the wanted columns of a CSV file as spreadsheets save it."""

import codecs
import csv
import io
import sys
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from common.errors import UsageError
from pncb.text import wide_encoding

_SEPARATORS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_END = "\uffff"  # Not a character. It follows the text, where only an open quote can take it in.
_TITLE_LINES, _SHOWN_CHARACTERS = 10, 200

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


class Sheet(NamedTuple):
    separator: str
    headings: list[SheetCell]
    rows: list[list[SheetCell]]


def read_sheet(
    path: Path, are_headings: Callable[[list[str]], bool], taken: str, encoding: str | None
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
                return Sheet(separator, headings, _rows(headings, body))
    raise UsageError(f"{path}: {_likeliest_headings(path, text)}. It needs the headings {taken}")


def _likeliest_headings(path: Path, text: str) -> str:
    """In words: the first of the opening lines with the most cells."""
    records = [
        (line, [field for field in fields if field])
        for separator in _SEPARATORS
        for line, fields in islice(_records(path, text, separator), _TITLE_LINES)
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
    """Each row that isn't empty, trimmed, with the line on which it starts."""
    lines = io.StringIO(f"{text}\n{_END}", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            trimmed = [unicodedata.normalize("NFC", field).strip() for field in fields]
            if any(trimmed) and trimmed != [_END]:
                yield line, trimmed
            line = reader.line_num + 1
    except csv.Error as error:
        raise UsageError(f"{path}, line {line}: {error}") from None


def _rows(headings: list[SheetCell], records: Iterator[Record]) -> list[list[SheetCell]]:
    path, width = headings[0].path, max(cell.column for cell in headings if cell.text) + 1
    names = [cell.heading for cell in headings[:width]]
    rows = []
    for line, fields in records:
        row = []
        for column, (name, text) in enumerate(zip_longest(names, fields, fillvalue="")):
            row.append(cell := SheetCell(text, path, line, column, name or "no heading"))
            if text.endswith(_END):
                raise cell.error("a quotation mark opens here and is never closed")
            if text and column >= width:
                raise cell.error(f"unexpected {text!r}; quote any cell that holds the separator")
        rows.append(row)
    return rows
