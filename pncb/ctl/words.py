"""A command from the words of a command line: its fields in order, or as FIELD=VALUE."""

import re
from collections.abc import Sequence
from typing import Any, get_args

from msgspec import inspect

from common.catalog import STAGES, names_in_words
from common.config.convert import convert, suggest
from common.config.schema import LogLevel
from common.control.commands import Command, Marker
from common.errors import UsageError
from pncb.ctl.remote import ALL_COMMANDS

MCS_IN_WORDS = "bpsk, qpsk, 16qam, 64qam or 256qam and a code rate, as in qpsk-3/4"
COLLIDING_MCS_IN_WORDS = "bpsk, qpsk or 16qam and a code rate, as in qpsk-3/4"
_FIELD_VALUES = {
    "level": names_in_words(get_args(LogLevel)),
    "mcs": f"auto, or {MCS_IN_WORDS}",
    "ma_mcs": f"auto, or {MCS_IN_WORDS}",
    "bc_mcs": "likewise",
    "stages": f"any of {', '.join(STAGES)}, or a plug-in",
    "ues_at_once": "auto, or the most UEs in a slot; with 1 they take turns",
    "count": "0 to 10000",
    "probability": "0 to 1",
    "position": "X Y",
}


def parse_words(name: str, words: Sequence[str]) -> Command:
    if name not in ALL_COMMANDS:
        raise UsageError(f"there is no command {name!r}; {suggest(name, ALL_COMMANDS)}")
    kind = ALL_COMMANDS[name]
    try:
        return convert({"text": " ".join(words)} if kind is Marker else _values(kind, words), kind)
    except UsageError as error:
        raise UsageError(f"{error}. Usage: {usage(name)}") from None


def usage(name: str) -> str:
    words = [name]
    for key, field in _fields(ALL_COMMANDS[name]).items():
        word = key if _is(field, inspect.BoolType) else key.upper()
        words.append(word if field.required else f"[{word}]")
    return " ".join(words)


def field_values(name: str) -> list[str]:
    """For each field whose values the command's summary doesn't give, a line that does."""
    fields = _fields(ALL_COMMANDS[name])
    return [f"{key.upper()}: {values}" for key, values in _FIELD_VALUES.items() if key in fields]


def _values(kind: type[Command], words: Sequence[str]) -> dict[str, Any]:
    fields = _fields(kind)
    switches = [key for key, field in fields.items() if _is(field, inspect.BoolType)]
    values: dict[str, Any] = {}
    loose = []
    for word in words:
        if named := re.fullmatch(r"([\w-]+)=(.*)", word):
            if (key := named[1].replace("-", "_")) not in fields:
                raise UsageError(f"there is no field {key!r}; {suggest(key, fields)}")
            values[key] = named[2]
        elif word in switches:
            values[word] = True
        else:
            loose.append(word)
    for key, field in fields.items():
        if loose and key not in values and key not in switches:
            taken = len(loose) if _is(field, inspect.TupleType, inspect.VarTupleType) else 1
            values[key], loose = ",".join(w.strip(",") for w in loose[:taken]), loose[taken:]
    if loose:
        raise UsageError(f"{loose[0]!r} is one argument too many")
    return values


def _fields(kind: type[Command]) -> dict[str, inspect.Field]:
    struct = inspect.type_info(kind)
    assert isinstance(struct, inspect.StructType)
    return {field.encode_name: field for field in struct.fields}


def _is(field: inspect.Field, *kinds: type[inspect.Type]) -> bool:
    options = field.type.types if isinstance(field.type, inspect.UnionType) else (field.type,)
    return isinstance(options[0], kinds)
