"""The commands on a control socket, such as {"command": "marker", "text": "run 1"}.

`pncb ctl` shows each docstring as help, and takes the fields in order as its arguments.
"""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from common.catalog import SCHEDULERS, SELECTIONS, STRATEGIES, names_in_words
from common.config import schema
from common.config.convert import suggest
from common.errors import UsageError

MAX_COMMAND_BYTES = 4096

Reply = dict[str, Any]


class Command(Struct, tag_field="command", frozen=True, forbid_unknown_fields=True):
    """A subclass gives its name as `tag`."""


class Status(Command, tag="status", frozen=True):
    """show state and counters"""


class Counters(Command, tag="counters", frozen=True):
    """show the counters alone"""


class ResetCounters(Command, tag="reset-counters", frozen=True):
    """log the counters, then zero them"""


class Marker(Command, tag="marker", frozen=True):
    """write an experiment marker to the log"""

    text: Annotated[str, Meta(min_length=1, max_length=500)]


class SetLogLevel(Command, tag="log-level", frozen=True):
    """choose which lines are logged"""

    level: schema.LogLevel


class Reload(Command, tag="reload", frozen=True):
    """read the cell file again"""


class Stop(Command, tag="stop", frozen=True):
    """end the process"""


class SetGains(Command, tag="gains", frozen=True):
    """show or set the radio's gains"""

    tx_gain_db: schema.Decibels | None = None
    rx_gain_db: schema.Decibels | None = None


class Record(Command, tag="record", frozen=True):
    """save the next frames, or a relay's next failed bursts; 0 ends a recording"""

    count: Annotated[int, Meta(ge=0, le=10_000)]
    failed: bool = False
    name: schema.Name | None = None


class Snapshot(Command, tag="snapshot", frozen=True):
    """for the scope: fetch a UE's slot that the last snapshot asked for, and ask for the next"""

    ue: schema.Name


class Grid(Command, tag="grid", frozen=True):
    """show the grants of the last few slots"""


class TimelinePage(Command, tag="timeline", frozen=True):
    """Private to `pncb timeline`, and so in no role's list. See `Timeline.page`."""

    before: Annotated[int, Meta(ge=0)] | None = None
    most: Annotated[int, Meta(ge=0)] | None = None


class ForcePlan(Command, tag="plan", frozen=True):
    """show the plans, or force parts of a UE's; auto frees a part"""

    ue: schema.Name | None = None
    relay: schema.Name | None = None
    ma_mcs: str | None = None
    bc_mcs: str | None = None


class SetStrategy(Command, tag="strategy", frozen=True):
    __doc__ = f"switch to {names_in_words(STRATEGIES)}"

    strategy: str


class SetSelection(Command, tag="selection", frozen=True):
    __doc__ = f"choose relays by {names_in_words([*SELECTIONS, 'a plug-in'])}"

    selection: str


class SetScheduler(Command, tag="scheduler", frozen=True):
    __doc__ = f"show or set how slots are shared: by {names_in_words([*SCHEDULERS, 'a plug-in'])}"

    scheduler: str | None = None
    ues_at_once: int | Literal["auto"] | None = None


class SetRate(Command, tag="rate", frozen=True):
    """set one modulation and code rate for every link, or auto"""

    mcs: str


class SetStages(Command, tag="stages", frozen=True):
    """choose which stages of the cascade run"""

    stages: tuple[str, ...] | None = None
    try_all_stages: bool | None = None


_EVERY_PROCESS = (Status, Counters, ResetCounters, Marker, SetLogLevel, Reload, Stop)
_EVERY_NODE = (*_EVERY_PROCESS, SetGains, Record)
#: The air adds its own to these.
COMMANDS_BY_ROLE: dict[str, tuple[type[Command], ...]] = {
    "basestation": (
        *_EVERY_NODE,
        *(ForcePlan, SetStrategy, SetSelection, SetScheduler, SetRate, SetStages, Grid),
    ),
    "relay": (*_EVERY_NODE, SetStages, Snapshot),
    "ue": _EVERY_NODE,
    "air": _EVERY_PROCESS,
}


def by_name(kinds: Iterable[type[Command]]) -> dict[str, type[Command]]:
    return {str(kind.__struct_config__.tag): kind for kind in kinds}


def check_size(data: bytes) -> None:
    if len(data) > MAX_COMMAND_BYTES:
        raise UsageError(f"a command has at most {MAX_COMMAND_BYTES} bytes, not {len(data)}")


def parse_command(data: bytes, known: dict[str, type[Command]]) -> Command:
    check_size(data)
    try:
        fields: Any = msgspec.json.decode(data)
        name = fields.get("command") if isinstance(fields, dict) else None
        if not isinstance(name, str):
            raise UsageError('a command is a JSON object such as {"command": "status"}')
        if name not in known:
            raise UsageError(f"this process has no command {name!r}; {suggest(name, known)}")
        return msgspec.convert(fields, known[name])
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise UsageError(f"bad command: {error}") from None


def refusal(error: Exception) -> Reply:
    return {"ok": False, "error": str(error), "bad_request": isinstance(error, UsageError)}
