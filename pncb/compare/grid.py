"""From the settings to vary, to a cell for each combination of their values."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from common.config.convert import abridged
from common.config.schema import Config
from common.config.values import parse_value, plain
from common.errors import UsageError
from common.notices import ScriptWarning
from pncb.experiment.settings import Settings, config_loader
from pncb.results.rows import Row

#: The values of each setting.
Over = dict[str, list[Any]]


def parse_over(flags: Sequence[str]) -> Over:
    """From each KEY=V1,V2 of `--over`."""
    over: Over = {}
    for flag in flags:
        key, _, text = (part.strip() for part in flag.partition("="))
        if not (key and text):
            raise UsageError(f"--over {abridged(flag, 200)}: write KEY=V1,V2")
        if key in over:
            raise UsageError(f"--over names {key} twice: give all its values at once")
        over[key] = [parse_value(word.strip()) for word in _split(text)]
    return over


def checked_over(over: Mapping[str, Iterable[Any]]) -> Over:
    """As plain values, each once."""
    if not isinstance(over, Mapping):
        raise UsageError('over is a dict, such as {"ue.u1.position": [500, 900]}')
    checked: Over = {}
    for key, given in over.items():
        if key == "cell.strategy":
            raise UsageError("every point runs each strategy: name those, and not cell.strategy")
        values = plain(given)
        if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
            raise UsageError(f"over: {key} needs a list of values, not {given!r}")
        checked[key] = list({repr(value): value for value in map(plain, values)}.values())
        if not checked[key]:
            raise UsageError(f"over: {key} has no values")
    return checked


def grid_cells(
    settings: Settings, overrides: Iterable[str], over: Over
) -> list[tuple[Row, Config]]:
    """The last setting varies fastest."""
    config_loader(settings, overrides)  # It refuses what is no cell, or no list.
    cells = []
    for combination in product(*over.values()):
        values = dict(zip(over, combination, strict=True))
        own = [f"{key}={_as_toml(value)}" for key, value in values.items()]
        try:
            with warnings.catch_warnings():
                # What one point leaves unused, another may need.
                warnings.filterwarnings("ignore", "unused", ScriptWarning)
                cells.append((values, config_loader(settings, [*overrides, *own])(None)))
        except UsageError as error:
            cause = str(error)
            for override in own:
                cause = cause.removeprefix(f"--set {override}: ")
            raise UsageError(at_point(values, cause)) from None
    return cells


def at_point(values: Row, message: object) -> str:
    return f"with {abridged(values_in_words(values), 200)}: {message}" if values else str(message)


def values_in_words(values: Row) -> str:
    return ", ".join(f"{key} = {value_in_words(value)}" for key, value in values.items())


def value_in_words(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(value_in_words, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else _as_toml(value) or "unset"


def _as_toml(value: Any) -> str:
    """As `--set` takes it."""
    match value:
        case None:
            return ""
        case dict():
            pairs = (f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items())
            return f"{{{', '.join(pairs)}}}"
        case list():
            return f"[{', '.join(map(_as_toml, value))}]"
        case str() | bool():
            return json.dumps(value, ensure_ascii=False)
    return repr(value)


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    words, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        else:
            depth += (character in "[{(") - (character in "]})")
        if character == "," and not (depth or quote):
            words.append("")
        else:
            words[-1] += character
    return words
