"""JSON lines on standard output. The caller never waits: another thread does the writing."""

import os
import queue
import select
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import structlog
from structlog.typing import EventDict

from common.config.schema import LogLevel
from common.encoding import to_json
from common.host.long_lines import shortened

LOG_VERSION = 1
MAX_QUEUED_LINES = 4096
#: A warning of one name is written at most this often in each period.
MAX_REPEATS = 10
REPEAT_PERIOD_SECONDS = 10.0

_RANKS = {"debug": 0, "info": 1, "warning": 2, "error": 3}
# Lines gather for this long, so that a line a frame doesn't mean a thread switch a frame.
_GATHER_SECONDS = 0.02


class LineWriter:
    """A bounded queue in front of a file descriptor. Each line is written or counted."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._refused = self._unwritten = 0
        self._mid_line = False
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._thread.start()

    @property
    def drops(self) -> int:
        return self._refused + self._unwritten

    def put(self, line: bytes) -> None:
        if self._lines.qsize() < MAX_QUEUED_LINES:
            self._lines.put(line)
        else:
            self._refused += 1

    def close(self, timeout_seconds: float) -> None:
        self._lines.put(None)
        self._thread.join(timeout_seconds)

    def _run(self) -> None:
        while (line := self._lines.get()) is not None:
            try:
                # After a full disk cut a line, the next must not be joined to its stump.
                self._write(b"\n" * self._mid_line + line + b"\n")
            except OSError:
                self._unwritten += 1
            if self._lines.empty():
                time.sleep(_GATHER_SECONDS)

    def _write(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
                self._mid_line = bool(data)
            except BlockingIOError:
                select.select([], [self._descriptor], [])


@dataclass
class _Repeats:
    since: float
    written: int = 0
    suppressed: int = 0


class Log(ABC):
    """Which lines are logged, wherever they go."""

    level: LogLevel

    @property
    @abstractmethod
    def drops(self) -> int: ...

    @abstractmethod
    def write(self, level: LogLevel, event: str, fields: dict[str, Any]) -> None: ...

    def emit(self, level: LogLevel, event: str, fields: dict[str, Any]) -> None:
        if _RANKS[level] >= _RANKS[self.level]:
            self.write(level, event, fields)

    def always(self, event: str, /, **fields: Any) -> None:
        """An info line that no log level hides, because reports are made from it."""
        self.write("info", event, fields)

    def info(self, event: str, /, **fields: Any) -> None:
        self.emit("info", event, fields)

    def warning(self, event: str, /, **fields: Any) -> None:
        self.emit("warning", event, fields)

    def error(self, event: str, /, **fields: Any) -> None:
        self.emit("error", event, fields)


def log_line(
    node: str, frame: int | None, level: LogLevel, event: str, fields: dict[str, Any]
) -> dict[str, Any]:
    head: dict[str, Any] = {"v": LOG_VERSION, "time": round(time.time(), 6), "level": level}
    head |= {"node": node, "event": event}
    # The head comes first in the line, and no field can overwrite it.
    return {**head, **({} if frame is None else {"frame": frame}), **fields, **head}


class Logger(Log):
    """One process's log. Any thread may use it. Fields are copied before a call returns."""

    def __init__(self, node: str, level: LogLevel = "info", descriptor: "int | Logger" = 1) -> None:
        """In place of a `descriptor` it takes another logger, whose output it then shares."""
        self.level = level
        #: Fields for every line.
        self.bound: dict[str, Any] = {}
        self.frame: Callable[[], int | None] = lambda: None
        #: The newest lines with their event names, for the event stream to take.
        self.stream: deque[tuple[str, bytes]] = deque(maxlen=MAX_QUEUED_LINES // 4)
        self._node = node
        self._repeats: dict[str, _Repeats] = {}
        self._writer: LineWriter = (
            descriptor._writer if isinstance(descriptor, Logger) else LineWriter(descriptor)
        )
        self._logger = structlog.BoundLogger(
            self, [self._limit_repeats, self._stamp, self._render], {}
        )

    @property
    def drops(self) -> int:
        return self._writer.drops

    def write(self, level: LogLevel, event: str, fields: dict[str, Any]) -> None:
        self._logger.enqueue(event, level=level, fields=self.bound | fields)

    def close(self, timeout_seconds: float = 0.3) -> None:
        self._writer.close(timeout_seconds)

    def enqueue(self, record: dict[str, Any], line: bytes) -> None:
        """The end of structlog's chain. A long line's parts are queued or dropped together."""
        self._writer.put(b"\n".join(shortened(record, line)))
        self.stream.append((record["event"], line))

    def _limit_repeats(self, _logger: Any, _method: str, record: EventDict) -> EventDict:
        if record["level"] != "warning":
            return record
        now = time.monotonic()
        repeats = self._repeats.setdefault(record["event"], _Repeats(now))
        if now - repeats.since >= REPEAT_PERIOD_SECONDS:
            if repeats.suppressed:
                record["fields"] = {**record["fields"], "suppressed": repeats.suppressed}
            repeats = self._repeats[record["event"]] = _Repeats(now)
        if repeats.written >= MAX_REPEATS:
            repeats.suppressed += 1
            raise structlog.DropEvent
        repeats.written += 1
        return record

    def _stamp(self, _logger: Any, _method: str, record: EventDict) -> EventDict:
        return log_line(
            self._node, self.frame(), record["level"], record["event"], record["fields"]
        )

    def _render(self, _logger: Any, _method: str, record: EventDict) -> EventDict:
        return {"record": record, "line": to_json(record)}
