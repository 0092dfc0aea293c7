"""From what a person typed to a Struct, with errors that name the key and suggest a fix."""

import difflib
import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from common.catalog import LOCATORS, SCHEDULERS, SELECTIONS, STAGES, STRATEGIES
from common.config.schema import Config
from common.config.text import Key
from common.errors import UsageError
from common.fec.codes import CODES

T = TypeVar("T")

#: Of a setting's text; the longest path has as many.
_MAX_TEXT_CHARACTERS = 4096
_MAX_MESSAGE_CHARACTERS = 600

_type_info: Callable[[type], inspect.Type] = functools.cache(inspect.type_info)
_TABLES: dict[str, Iterable[str]] = {
    "strategies": STRATEGIES,
    "selections": SELECTIONS,
    "locators": LOCATORS,
    "schedulers": SCHEDULERS,
    "stages": STAGES,
    "codes": ("auto", *CODES),
}
#: For a name that a table lacks, as in a worker of joblib's, which has not run the script.
_PLUGIN_REMEDY = (
    ". A plug-in that a script defines is unknown to other processes: put it in a file, and name "
    "that in cell.plugins"
)
#: Those whose names don't give their unit.
_IN_HZ = ("frequency", "sample_rate", "lo_offset")


class SettingError(UsageError):
    """A bad setting. `load_config` adds the file and the line."""

    def __init__(self, key: Key, problem: str) -> None:
        super().__init__(abridged(f"{spell(key)}: {problem}" if key else problem))
        self.key = key


def abridged(text: str, most: int = _MAX_MESSAGE_CHARACTERS) -> str:
    """For quoting input of any length."""
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 2 :]}"


def spell(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)[1:]


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of an error message about an unknown `word`."""
    names = list(valid)
    if close := difflib.get_close_matches(word[:100].lower(), names, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(names)}" if names else "there are none"


def convert(tables: dict[str, Any], kind: type[T]) -> T:
    try:
        return msgspec.convert(_tidy(tables, _type_info(kind), ()), kind, strict=False)
    except msgspec.ValidationError as error:
        problem, _, where = str(error).partition(" - at `$")
        key = tuple(int(n) if n else name for name, n in re.findall(r"\.(\w+)|\[(\d+)", where))
        if "matching regex" in problem:
            problem = "a name has 1 to 32 letters, digits, '_', '.' or '-', and no sign comes first"
        if key and key[-1] in _IN_HZ:
            problem += ", in Hz: write 5 MHz as 5e6"
        problem = problem.replace("Object missing required field", "needs").replace(" | null", "")
        raise SettingError(key, problem.replace("`object`", "a table")) from None


def _tidy(value: Any, kind: inspect.Type, key: Key) -> Any:
    """Refuse what msgspec would explain poorly, and accept shorthand that has one meaning."""
    if isinstance(kind, inspect.UnionType):
        value, kind = _narrowed(value, kind, key)
    if isinstance(value, float) and not math.isfinite(value):
        raise SettingError(key, f"must be a finite number, not {value}")
    if isinstance(value, str) and len(value) > _MAX_TEXT_CHARACTERS:
        raise SettingError(key, f"has at most {_MAX_TEXT_CHARACTERS} characters")
    if isinstance(value, str) and re.search("[\0\ufffd\ud800-\udfff]", value):
        raise SettingError(key, "holds bytes that are not text: save the file as UTF-8")
    match kind:
        case inspect.StructType() if isinstance(value, dict):
            return _tidy_table(value, kind, key)
        case inspect.VarTupleType():
            return [_tidy(item, kind.item_type, (*key, n)) for n, item in enumerate(as_list(value))]
        case inspect.TupleType():
            return _tidy_position(value, kind, key)
        case inspect.LiteralType():
            return _choice(value, kind.values, key)
        case inspect.Metadata(extra={"table": table}):
            remedy = _PLUGIN_REMEDY if table not in ("strategies", "codes") else ""
            return _choice(value, _TABLES[table], key, remedy)
        case inspect.StrType() if type(value) is int:
            return str(value)
    return value


def _narrowed(value: Any, union: inspect.UnionType, key: Key) -> tuple[Any, inspect.Type]:
    """The union's first type, unless it is a number that a word such as "auto" may replace."""
    match union.types:
        case (
            inspect.FloatType() | inspect.IntType() as number,
            inspect.LiteralType() as words,
            *_,
        ):
            if type(value) is not str:
                return value, number
            if value.strip().lower() in words.values:
                return value, words
            try:
                return (int if isinstance(number, inspect.IntType) else float)(value), number
            except ValueError:
                choices = " or ".join(map(str, words.values))
                raise SettingError(
                    key, f"cannot be {value!r}; give a number or {choices}"
                ) from None
    return value, union.types[0]


def _tidy_table(table: dict[str, Any], kind: inspect.StructType, key: Key) -> dict[str, Any]:
    fields = {field.encode_name: field.type for field in kind.fields}
    for name in table:
        if name not in fields:
            homes = [spell(k) for k in _keys(_type_info(Config), ()) if k[-1] == name]
            hint = f"did you mean {homes[0]!r}?" if homes else suggest(name, fields)
            raise SettingError((*key, name), f"unknown key; {hint}")
    return {name: _tidy(value, fields[name], (*key, name)) for name, value in table.items()}


def _tidy_position(value: Any, kind: inspect.TupleType, key: Key) -> list[Any]:
    numbers = as_list(value)
    if len(numbers) not in (1, 2):
        raise SettingError(key, "a position is [x, y], or x alone, in metres")
    return [_tidy(number, kind.item_types[0], key) for number in [*numbers, 0.0][:2]]


def _choice(value: Any, values: Iterable[Any], key: Key, remedy: str = "") -> Any:
    choices = {str(choice): choice for choice in values}
    word = str(value).strip().lower()
    if word not in choices:
        raise SettingError(key, f"cannot be {value!r}; choose from {', '.join(choices)}{remedy}")
    return choices[word]


def as_list(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [word.strip() for word in value.strip("[]").split(",")]
    return list(value) if isinstance(value, list | tuple) else [value]


def _keys(kind: inspect.Type, key: Key) -> Iterator[Key]:
    if isinstance(kind, inspect.VarTupleType):
        kind = kind.item_type
    if isinstance(kind, inspect.StructType):
        for field in kind.fields:
            yield (*key, field.encode_name)
            yield from _keys(field.type, (*key, field.encode_name))
