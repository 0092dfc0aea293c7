"""Reads the wanted columns of a CSV file as spreadsheets save it."""

import codecs
import csv
import io
import re
import sys
import unicodedata
from collections.abc import Collection, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from common.errors import UsageError

_SEPARATORS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_END = "\uffff"  # Not a character. It follows the text, where only an open quote can take it in.
_METRES = re.compile(r"[\s_/(\[]+(m|metres|meters)[)\]]?$")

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
    rows: list[dict[str, SheetCell]]


def read_sheet(path: Path, required: Collection[str], encoding: str | None) -> Sheet:
    """The rows below the first line that has the required headings, keyed in lower case."""
    text = _decode(path, encoding)
    for separator in _SEPARATORS:
        records = _records(path, text, separator)
        for line, fields in records:
            names = [_METRES.sub("", field.casefold()).lstrip("# ") for field in fields]
            if set(required) <= set(names):
                headings = [
                    SheetCell(fields[i], path, line, i, name) for i, name in enumerate(names)
                ]
                body = [record for record in records if record[1] != fields]
                return Sheet(separator, headings, _rows(headings, body))
    raise UsageError(f"{path}: no line has the headings {' and '.join(required)}")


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
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even_zeros, odd_zeros = data[::2].count(0), data[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(data) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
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


def _rows(headings: list[SheetCell], records: list[Record]) -> list[dict[str, SheetCell]]:
    path, width = headings[0].path, max(cell.column for cell in headings if cell.text) + 1
    names = [cell.heading for cell in headings[:width]]
    rows = []
    for line, fields in records:
        row = {}
        for column, (name, text) in enumerate(zip_longest(names, fields, fillvalue="")):
            row[name] = cell = SheetCell(text, path, line, column, name or "no heading")
            if text.endswith(_END):
                raise cell.error("a quotation mark opens here and is never closed")
            if text and column >= width:
                raise cell.error(f"unexpected {text!r}; quote any cell that holds the separator")
        rows.append(row)
    return rows
