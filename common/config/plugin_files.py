"""Runs plug-ins' files, so that the tables hold what those files and their helpers define now.

A *helper* is a module or a package in the folder of a plug-in's file, other than our own.
"""

import importlib
import importlib.util
import sys
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from types import ModuleType

from common.catalog import PLUGIN_TABLES, Entry
from common.notices import PACKAGES

_TABLES = tuple(PLUGIN_TABLES.values())


@dataclass
class _Run:
    """What a file's last run began with, and what it left."""

    #: Of the file itself, and of every helper that it could import.
    digests: dict[Path, bytes]
    entries: list[tuple[dict[str, Entry], Entry]]
    #: The helpers that it was the first to import.
    imported: set[str]


_runs: dict[Path, _Run] = {}
#: The folders that we added to `sys.path`.
_folders: list[str] = []


def run_file(path: Path) -> None:
    """Unless it has run already, and neither it, a helper nor one of its names has changed."""
    source, folder = path.read_bytes(), path.parent
    digests = _helper_digests(folder) | {path: sha256(source).digest()}
    _import_from(folder, digests)
    # A file that is new finds the helpers as the last one in its folder left them.
    siblings = [run.digests for other, run in _runs.items() if other.parent == folder]
    last = _runs.get(path) or _Run(dict(siblings[-1] if siblings else digests), [], set())
    edited = {
        file for file in digests | last.digests if digests.get(file) != last.digests.get(file)
    }
    helpers = _imported_helpers(folder)
    is_helper_edited = not edited.isdisjoint(helpers.values())
    is_replaced = any(table.get(entry.name) is not entry for table, entry in last.entries)
    _forget_bytecode(edited)
    if path in _runs and not (path in edited or is_helper_edited or is_replaced):
        last.digests = digests
        return

    for name in helpers:
        if is_helper_edited or name in last.imported:
            del sys.modules[name]
    for other, run in _runs.items():
        if is_helper_edited and other.parent == folder:
            run.digests.pop(other, None)  # It holds on to the old helpers, so it must run again.
    last.digests.pop(path, None)  # Likewise if this run fails.
    kept = _imported_helpers(folder)
    entries = _replace_entries(last, path, source)
    _runs[path] = _Run(digests, entries, _imported_helpers(folder).keys() - kept.keys())


def _replace_entries(last: _Run, path: Path, source: bytes) -> list[tuple[dict[str, Entry], Entry]]:
    """Return the new entries. A file that raises leaves the tables as they were."""
    before = [(table, dict(table)) for table in _TABLES]
    try:
        _execute(path, source)
    except BaseException:
        for table, held in before:
            for name in table.keys() - held.keys():
                del table[name]
            table.update(held)
        raise
    for table, entry in last.entries:
        if table.get(entry.name) is entry:
            del table[entry.name]
    return [
        (table, entry)
        for table, held in before
        for name, entry in table.items()
        if held.get(name) is not entry
    ]


def _execute(path: Path, source: bytes) -> None:
    name = f"pncb_plugin_{sha256(bytes(path)).hexdigest()[:16]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    folder, present = path.parent, set(sys.modules)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        # A helper may be the cause, and is about to be mended.
        helpers = {n: file for n, file in _imported_helpers(folder).items() if n not in present}
        _forget_bytecode(set(helpers.values()))
        for unfinished in (name, *helpers):
            del sys.modules[unfinished]
        raise


def _import_from(folder: Path, digests: dict[Path, bytes]) -> None:
    """After the installed packages, so that a stray signal.py hides none of them, but ahead of
    other plug-ins' folders, whose helpers may have the same names."""
    others = [other for other in _folders if other != str(folder)]
    names = {file.relative_to(folder).parts[0].removesuffix(".py") for file in digests}
    for other in others:
        for name in _imported_helpers(Path(other)):
            if name.partition(".")[0] in names:
                del sys.modules[name]
    rest = [entry for entry in sys.path if entry not in _folders]
    _folders[:] = others if str(folder) in rest else [str(folder), *others]
    sys.path[:] = rest + _folders
    importlib.invalidate_caches()


def _helper_digests(folder: Path) -> dict[Path, bytes]:
    files = list(folder.glob("*.py"))
    with suppress(OSError):
        for package in folder.iterdir():
            with suppress(OSError):
                if package.name not in PACKAGES and (package / "__init__.py").is_file():
                    files += package.rglob("*.py")
    digests = {}
    for file in files:
        with suppress(OSError):
            if file.is_file():
                digests[file] = sha256(file.read_bytes()).digest()
    return digests


def _imported_helpers(folder: Path) -> dict[str, Path]:
    """The file of each, by its module's name."""
    helpers = {}
    for name, module in list(sys.modules.items()):
        # Not getattr, which makes a lazy module load.
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        top = name.partition(".")[0]
        places = (f"{folder}/{top}.py", f"{folder}/{top}/")
        if isinstance(file, str) and file.startswith(places) and top not in PACKAGES:
            helpers[name] = Path(file)
    return helpers


def _forget_bytecode(files: set[Path]) -> None:
    """Python's cache overlooks an edit that keeps a file's size within the same second."""
    for file in files:
        with suppress(OSError):
            Path(importlib.util.cache_from_source(str(file))).unlink()
