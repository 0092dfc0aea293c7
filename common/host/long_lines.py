"""Keeps log lines under the 48 KiB at which journald cuts them.

A long line gives up its largest fields. Their JSON goes before it, as the `text` of `overflow`
lines, and the line's own `overflow` says how many of those there are.
"""

import re
from collections.abc import Iterable
from typing import Any

import msgspec

from common.encoding import to_json

MAX_LINE_BYTES = 47_000
OVERFLOW = "overflow"

_HEAD = ("v", "time", "level", "node", "event", "frame")
#: Room for the head and the count. Quoting JSON at most doubles it.
_ROOM_BYTES = 1000
_TEXT_BYTES = (MAX_LINE_BYTES - _ROOM_BYTES) // 2
_MAX_PARTS = 1000


def shortened(record: dict[str, Any], line: bytes) -> list[bytes]:
    """The lines to write for `record`, whose JSON is `line`."""
    if len(line) <= MAX_LINE_BYTES:
        return [line]
    fields = {key: msgspec.Raw(to_json(value)) for key, value in record.items()}
    moved, size = {}, len(line)
    for key in sorted(fields.keys() - _HEAD, key=lambda key: (-len(fields[key]), key)):
        if size <= MAX_LINE_BYTES - _ROOM_BYTES:
            break
        moved[key] = fields.pop(key)
        size -= len(moved[key])
    head = {key: record[key] for key in _HEAD if key in record}
    head |= {"level": "info", "event": OVERFLOW}
    parts = [
        to_json(head | {"part": number, "text": text})
        for number, text in enumerate(_pieces(to_json(moved)))
    ]
    return [*parts, to_json(fields | {OVERFLOW: len(parts)})]


def _pieces(data: bytes) -> list[str]:
    pieces, start = [], 0
    while start < len(data):
        # A character that the cut would halve is left for the next piece.
        pieces.append(data[start : start + _TEXT_BYTES].decode(errors="ignore"))
        start += len(pieces[-1].encode())
    return pieces


class _Part(msgspec.Struct):
    node: str
    time: float
    part: int
    text: str


class Rejoiner:
    """Undoes `shortened`, for the lines of any number of nodes. Damage raises ValueError."""

    def __init__(self) -> None:
        self._parts: dict[str, list[_Part]] = {}

    def add_part(self, line: bytes) -> None:
        part = msgspec.json.decode(line, type=_Part)
        held = self._parts.setdefault(part.node, [])
        if part.part != len(held) or len(held) >= _MAX_PARTS:
            held.clear()
        held.append(part)

    def whole(self, line: bytes) -> bytes:
        """Of a line that has an `overflow` field."""
        fields = msgspec.json.decode(line)
        parts = self._parts.pop(fields["node"], [])
        expected = [(number, fields["time"]) for number in range(len(parts))]
        if fields.pop(OVERFLOW) != len(parts) or [(p.part, p.time) for p in parts] != expected:
            raise ValueError("a part of the line is missing")
        text = "".join(part.text for part in parts)
        return to_json(fields | msgspec.json.decode(text, type=dict[str, Any]))


def last_event(lines: Iterable[bytes], event: str) -> bytes | None:
    """The whole of the last such line in one process's own log."""
    last, rejoiner = None, Rejoiner()
    for line in lines:
        if f'"event":"{OVERFLOW}"'.encode() in line:
            rejoiner.add_part(line)
        elif f'"event":"{event}"'.encode() in line:
            last = rejoiner.whole(line) if re.search(rb'"overflow":\d+}$', line) else line
    return last
