"""Takes off what the journal puts around our lines, and rejoins those that it cut for length."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import msgspec

START = re.compile(rb'\{"v": ?\d+, ?"time":')
UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)

#: journald cuts at its LineMax, 48 KiB unless set. A stump shorter than this has another cause.
_LEAST_CUT_BYTES = 4000
#: It strips the blanks from the end of a piece, and a cut character may have been replaced.
_SLACK_BYTES = 100
_MAX_JOINED_BYTES = 2**22
_MAX_WRITERS = 100
#: As `journalctl` starts a line: the time, the host, then the program and its process.
_PREFIX = re.compile(rb'[^{"]{0,100}?([^\s{"]{1,255} [^\s{"]{1,255}\[\d+\]): ')


class _Entry(msgspec.Struct):
    #: The journal gives a message that isn't printable as a list of bytes.
    MESSAGE: str | list[Annotated[int, msgspec.Meta(ge=0, le=255)]]
    _PID: Any = None
    _HOSTNAME: Any = None


def unwrapped(line: bytes) -> tuple[bytes, bytes]:
    """Who wrote the line, if it says so, and the message."""
    if b'"MESSAGE"' in line:
        try:
            entry = msgspec.json.decode(line, type=_Entry)
            text = entry.MESSAGE
            message = text.encode() if isinstance(text, str) else bytes(text)
            return f"{entry._HOSTNAME} {entry._PID}".encode(), message or line
        except UNREADABLE:
            pass
    if prefix := _PREFIX.match(line):
        return prefix[1], line[prefix.end() :]
    return b"", line


def rejoined(lines: Iterable[bytes]) -> Iterator[bytes]:
    """Others' lines may lie between the pieces. Pieces that make no line come as they are."""
    cut: dict[bytes, list[bytes]] = {}
    for line in lines:
        if not cut and len(line) < _LEAST_CUT_BYTES:
            yield line
            continue
        writer, message = unwrapped(line)
        message = message.rstrip(b"\r\n")
        if start := START.search(message):
            is_cut = len(message) >= _LEAST_CUT_BYTES and not _is_json(message[start.start() :])
            if writer or is_cut:
                yield from cut.pop(writer, ())
            if is_cut and len(cut) < _MAX_WRITERS and not START.search(message, start.end()):
                cut[writer] = [message[start.start() :]]
                continue
        elif pieces := cut.get(writer):
            if _is_json(joined := b"".join([*pieces, message])):
                del cut[writer]
                line = joined
            elif abs(len(message) - len(pieces[0])) < _SLACK_BYTES:
                pieces.append(message)
                if len(joined) > _MAX_JOINED_BYTES:
                    yield from cut.pop(writer)
                continue
        yield line
    for pieces in cut.values():
        yield from pieces


def _is_json(text: bytes) -> bool:
    try:
        msgspec.json.decode(text, type=msgspec.Raw)
    except UNREADABLE:
        return False
    return True
