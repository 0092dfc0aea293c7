"""Users' own stages and selection rules: how they enter the tables, and how their files load."""

import importlib
import os
import re
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from common.catalog import Entry
from common.config.plugin_files import run_file
from common.config.plugin_output import printing_to_stderr
from common.errors import UsageError

#: What a plug-in may raise without ending the process. A stray `sys.exit` is among them.
PLUGIN_ERRORS = (Exception, SystemExit)
_MAX_TRACEBACK_CHARACTERS = 4000


def register(table: dict[str, Entry], name: str, label: str | None, function: Any) -> None:
    """A plug-in replaces an earlier one of its name, as when a notebook's cell is run again."""
    if name in table and not table[name].plugin:
        raise UsageError(f"{name!r} is built in: give the plug-in another name")
    summary = (function.__doc__ or "a plug-in").strip().splitlines()[0]
    table[name] = Entry(name, label or name, summary, function)


def check_name(name: object, reserved: Iterable[str] = ()) -> None:
    if callable(name):
        raise UsageError('the decorator needs a name, as in @selection("mine") or @stage("mine")')
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]{0,31}", name):
        raise UsageError(
            f"{name!r} cannot name a plug-in: use a small letter, and then up to 31 small "
            "letters, digits, '_' or '-'"
        )
    if name in reserved:
        raise UsageError(f"the logs already use {name!r}: give the plug-in another name")


def is_file(plugin: str) -> bool:
    return plugin.endswith(".py") or "/" in plugin


def load_plugins(plugins: Iterable[str]) -> None:
    """Run each file or module, unless it has run as it is now. Only ever pass what the user's own
    settings name."""
    for plugin in plugins:
        if is_file(plugin) and not os.path.isfile(plugin):
            raise UsageError(f"there is no plug-in file {plugin}")
        try:
            with printing_to_stderr():
                if is_file(plugin):
                    run_file(Path(plugin).absolute())
                else:
                    importlib.import_module(plugin)
        except PLUGIN_ERRORS as error:
            lines = [
                f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == plugin
            ]
            where = f"{plugin}:{lines[-1]}" if lines else plugin
            raise UsageError(f"cannot load {where}: {type(error).__name__}: {error}") from error


def failure(kind: str, name: str, error: BaseException) -> dict[str, str]:
    """The fields of a `plugin_failed` line."""
    lines = "".join(traceback.format_exception(error))
    return {
        "kind": kind,
        "plugin": name,
        "error": repr(error)[:_MAX_TRACEBACK_CHARACTERS],
        "traceback": lines[-_MAX_TRACEBACK_CHARACTERS:],
    }
