"""The settings that a script gives: a cell file, its tables as a dict, or a Config."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from common.config.load import load_config, load_tables, to_tables
from common.config.schema import Config
from common.errors import UsageError

Settings = str | os.PathLike[str] | Mapping[str, Any] | Config
#: Takes the settings in force for a reload, and None for the first load, which runs the plug-ins.
ConfigLoader = Callable[[Config | None], Config]


def config_loader(settings: Settings, overrides: Sequence[str]) -> ConfigLoader:
    """Each call reads a file anew. A dict is copied now, and the caller's is never changed."""
    if isinstance(overrides, str):
        raise UsageError(f"overrides are a list, such as [{overrides!r}]")
    if isinstance(settings, str | os.PathLike):
        return partial(load_config, os.path.abspath(settings), tuple(overrides))
    if not isinstance(settings, Config | Mapping):
        raise UsageError(f"a cell is a file's path or a dict, not {type(settings).__name__}")
    tables = to_tables(settings) if isinstance(settings, Config) else _plain(settings)
    kept = tuple(overrides)
    return lambda running: load_tables(_plain(tables), kept, running)


def _plain(value: Any) -> Any:
    """A copy as TOML would give it, with no tuples, paths or NumPy values."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
