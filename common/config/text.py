"""A cell file as text: however an editor saved it, and which line holds a key."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from common.config.extent import MAX_DEPTH, check_extent
from common.errors import UsageError

MAX_FILE_BYTES = 1 << 20

#: The way to a setting, such as ("ue", 0, "position").
Key = tuple[str | int, ...]

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# What word processors and web pages make of quotes, spaces and the minus sign.
_TYPOGRAPHY = str.maketrans(
    "\u201c\u201d\u201e\u2018\u2019\u00a0\u202f\u2212\u2013", '"""\'\'  --', "\u200b\ufeff\x1a"
)


def read_text(path: Path) -> str:
    """Bytes that are not text become U+FFFD, which is harmless in a comment."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the cell file {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"{path}: a cell file has at most {MAX_FILE_BYTES} bytes")
    return re.sub(r"\r+\n|\r", "\n", data.decode(_encoding(data), errors="replace"))


def parse_toml(text: str) -> dict[str, Any]:
    """Typographic characters are replaced only in text that is not TOML as it stands."""
    try:
        return _parse(text)
    except ValueError:
        return _parse(text.translate(_TYPOGRAPHY))


def line_of(text: str, key: Key) -> int | None:
    """The line that sets `key`, or else the nearest table around it."""
    best_line, best_depth = None, 0
    table: Key = ()
    entries: dict[Key, int] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*(\[\[?)([\w.\"' -]+)\]", line):
            table = ()
            names = _split(header[2])
            for depth, name in enumerate(names, start=1):
                table = (*table, name)
                if header[1] == "[[" and depth == len(names):
                    entries[table] = entries.get(table, -1) + 1
                if table in entries:
                    table = (*table, entries[table])
            here = table
        elif assignment := re.match(r"([\w.\"'\s-]+)=", line):
            here = (*table, *_split(assignment[1]))
        else:
            continue
        depth = min(len(here), len(key))
        if depth > best_depth and here[:depth] == key[:depth]:
            best_line, best_depth = number, depth
    return best_line


def _parse(text: str) -> dict[str, Any]:
    check_extent(text)
    return tomllib.loads(text)


def _split(dotted: str) -> list[str]:
    return [name.strip(" \t\"'") for name in dotted.split(".", MAX_DEPTH)]


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    if 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"
