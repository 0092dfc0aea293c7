"""Read a cell file with its overrides, and write one."""

import argparse
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import msgspec
import tomli_w
from msgspec.structs import replace

from common.config.convert import SettingError, abridged, as_list, convert, suggest
from common.config.doubts import warn_of_doubts
from common.config.plugins import is_file, load_plugins
from common.config.schema import Config
from common.config.text import Key, line_of, parse_toml, read_text
from common.config.uses import override_keys
from common.config.validate import validate
from common.config.values import parse_value
from common.errors import UsageError

#: The settings that name a folder or a file. Each is in a table, or in each of a list of them.
_PATHS = (
    *(("cell", "run_dir"), ("cell", "survey"), ("control", "keys_dir"), ("record", "dir")),
    *(("air", "link", "trace"), ("air", "interferer", "recording"), ("traffic", "trace")),
)
#: A node's name may hold dots, so this bounds a key's depth too.
_MAX_KEY_CHARACTERS = 100


def add_config_arguments(
    parser: argparse.ArgumentParser, required: bool = True, several_cells: bool = False
) -> None:
    """Add the flags for `load_config(args.config, args.set)`. With `several_cells`, the first is
    a list."""
    parser.add_argument(
        "--config",
        type=Path,
        action="append" if several_cells else "store",
        required=required,
        metavar="FILE",
        help="the cell file" + "; repeat it for several cells on one air" * several_cells,
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a setting, as in cell.mcs=qpsk-1/2 or ue.u1.position=[800,0]; repeatable",
    )


def load_config(
    path: str | os.PathLike[str] | None,
    overrides: Sequence[str] = (),
    running: Config | None = None,
) -> Config:
    """A valid Config, or UsageError. With no path, the overrides apply to the defaults.

    This runs the plug-ins that the settings name, and warns of doubtful settings, unless it is a
    reload by a `running` process.
    """
    file = Path(path or "cell file")
    text = read_text(file) if path else ""
    if path and not overrides and not text.strip():
        raise UsageError(f"{file} is empty: a cell needs a [[relay]] and a [[ue]]")
    try:
        tables = parse_toml(text)
    except ValueError as error:
        raise UsageError(f"{file}: not valid TOML: {abridged(str(error))}") from None
    _anchor_paths(tables, file.parent)

    def place_of(key: Key) -> str:
        line = line_of(text, key)
        return f"{file}:{line}: " if line else f"{file}: "

    return load_tables(tables, overrides, running, place_of)


def load_tables(
    tables: dict[str, Any],
    overrides: Sequence[str] = (),
    running: Config | None = None,
    place_of: Callable[[Key], str] = lambda _: "",
    told: Config | None = None,
) -> Config:
    """As `load_config`, from tables that it may change. `place_of` starts an error's message.
    If the tables were made from a Config, give it as `told`, and no warning is repeated."""
    origins = {_override(tables, override): override for override in overrides}
    _anchor_paths(tables, Path())
    try:
        _import_plugins(tables, running)
        config = checked(tables)
    except SettingError as error:
        for key, override in origins.items():
            if error.key and all(a == b for a, b in zip(key, error.key, strict=False)):
                raise _blame(override, error) from None
        raise UsageError(f"{place_of(error.key)}{error}") from None
    if running is None:
        warn_of_doubts(config, override_keys(overrides), told)
    return config


def _import_plugins(tables: dict[str, Any], running: Config | None) -> None:
    """They come first, because the other settings may use the names that they add."""
    cell = tables.get("cell")
    named = {"plugins": cell["plugins"]} if isinstance(cell, dict) and "plugins" in cell else {}
    plugins = convert({"cell": named}, Config).cell.plugins
    try:
        if running is None:
            load_plugins(plugins)
        elif plugins != running.cell.plugins:
            raise UsageError("nothing was changed, because other plug-ins need a restart")
    except UsageError as error:
        raise SettingError(("cell", "plugins"), str(error)) from error.__cause__


def checked(tables: dict[str, Any]) -> Config:
    config = convert(tables, Config)
    if not {"lead_frames", "lead_slots"} & tables.get("cell", {}).keys():
        # Only a `lead_frames` that is written down asks for a whole frame.
        config = replace(config, cell=replace(config.cell, lead_slots=1))
    validate(config)
    return config


def to_tables(config: Config) -> dict[str, Any]:
    """Every setting that has a value, as TOML or JSON would hold it."""
    tables: dict[str, Any] = _without_unset(msgspec.to_builtins(config))
    return tables


def to_toml(config: Config) -> str:
    """A cell file that loads as `config`."""
    return tomli_w.dumps(to_tables(config))


def set_key(tables: dict[str, Any], dotted: str, value: Any) -> Key:
    """Set a key such as "ue.u1.position", or with None unset it."""
    if len(dotted) > _MAX_KEY_CHARACTERS:
        raise UsageError(f"a key has at most {_MAX_KEY_CHARACTERS} characters")
    *names, last = dotted.split(".")
    key: Key = ()
    table: Any = tables
    while names and isinstance(table, dict):
        name = names.pop(0)
        table = table.setdefault(name, [] if not key and name in ("relay", "ue") else {})
        key = (*key, name)
        if isinstance(table, list):
            index, names = _find_node(table, name, names)
            table, key = table[index], (*key, index)
    if not isinstance(table, dict):
        raise UsageError(f"{key[-1]} is not a table")
    table[last] = value
    if value is None:
        del table[last]
    return (*key, last)


def _find_node(entries: list[Any], role: str, names: list[str]) -> tuple[int, list[str]]:
    """The entry that `names` starts with, and the names after it. A node's name may hold dots."""
    known = {str(e.get("name")): n for n, e in enumerate(entries) if isinstance(e, dict)}
    for length in range(len(names), 0, -1):
        if (name := ".".join(names[:length])) in known:
            return known[name], names[length:]
    if not names or role not in ("relay", "ue"):
        raise UsageError(f"{role} is a list: set it whole, or name a node, as in ue.u1.power_dbm")
    raise UsageError(f"no {role} is {names[0]!r}; {suggest(names[0], known)}")


def _override(tables: dict[str, Any], override: str) -> Key:
    dotted, equals, text = (part.strip() for part in override.partition("="))
    try:
        if not (dotted and equals):
            raise UsageError("write KEY=VALUE")
        return set_key(tables, dotted, parse_value(text))
    except UsageError as error:
        raise _blame(override, error) from None


def _blame(override: str, error: UsageError) -> UsageError:
    return UsageError(f"--set {abridged(override, 200)}: {error}")


def _anchor_paths(tables: dict[str, Any], base: Path) -> None:
    """Make paths absolute, so that processes started in different places agree on them."""

    def anchored(path: str) -> str:
        return os.path.abspath(base / os.path.expanduser(path))

    for *names, key in _PATHS:
        found: Any = tables
        for name in names:
            found = found.get(name) if isinstance(found, dict) else None
        for table in as_list(found):
            if isinstance(table, dict) and isinstance(table.get(key), str) and table[key]:
                table[key] = anchored(table[key])
    cell = tables.get("cell")
    if isinstance(cell, dict) and "plugins" in cell:
        cell["plugins"] = [
            anchored(plugin) if isinstance(plugin, str) and is_file(plugin) else plugin
            for plugin in as_list(cell["plugins"])
        ]


def _without_unset(value: Any) -> Any:
    if isinstance(value, dict):
        pruned = {key: _without_unset(item) for key, item in value.items()}
        return {key: item for key, item in pruned.items() if item not in (None, {})}
    if isinstance(value, list | tuple):
        return [_without_unset(item) for item in value]
    return value
