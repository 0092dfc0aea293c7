"""What a part without I/O hands on to be logged."""

from typing import Any, NamedTuple

from common.config.schema import LogLevel


class Event(NamedTuple):
    level: LogLevel
    name: str
    fields: dict[str, Any]
