"""A command from the words of a command line: its fields in order, or as FIELD=VALUE."""

import re
from collections.abc import Sequence
from typing import Any

from msgspec import inspect

from common.config.convert import convert, suggest
from common.control.commands import Command, Marker
from common.errors import UsageError
from pncb.ctl.remote import ALL_COMMANDS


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
