"""Takes the plug-ins that a cell uses to a worker, which never runs the caller's script."""

import pickle
import sys
from contextlib import ExitStack
from typing import NamedTuple

import cloudpickle  # type: ignore[import-untyped]

from common.catalog import PLUGIN_TABLES, Entry
from common.config.plugins import PLUGIN_ERRORS, load_plugins
from common.config.schema import Config
from common.errors import UsageError


class PackedPlugins(NamedTuple):
    #: The files and modules of `cell.plugins`, which a worker loads for itself.
    named: tuple[str, ...]
    #: What a script registered: the table, the name and the pickled entry.
    carried: tuple[tuple[str, str, bytes], ...]

    def install(self) -> None:
        """Each run gets a fresh copy of a script's, so that none sees what another left in it."""
        load_plugins(self.named)
        for table, name, pickled in self.carried:
            try:
                PLUGIN_TABLES[table][name] = pickle.loads(pickled)
            except PLUGIN_ERRORS as error:
                raise UsageError(f"a worker cannot load the plug-in {name!r}: {error}") from None


def packed_plugins(config: Config) -> PackedPlugins:
    carried = [
        (table, entry.name, _pickled(entry))
        for table, entry in plugins_used(config)
        if not _is_from(entry, config.cell.plugins)
    ]
    return PackedPlugins(config.cell.plugins, tuple(carried))


def plugins_used(config: Config) -> list[tuple[str, Entry]]:
    """Each with the name of its table."""
    cell = config.cell
    used = [("scheduler", cell.scheduler), ("selection", cell.selection)]
    used.append(("locator", cell.locator))
    used += [("stage", name) for name in cell.stages]
    return [(table, entry) for table, name in used if (entry := PLUGIN_TABLES[table][name]).plugin]


def _is_from(entry: Entry, plugins: tuple[str, ...]) -> bool:
    module = getattr(entry.plugin, "__module__", None) or ""
    file = getattr(sys.modules.get(module), "__file__", None)
    return any(plugin == file or f"{module}.".startswith(f"{plugin}.") for plugin in plugins)


def _pickled(entry: Entry) -> bytes:
    """With its code, even if that is a module's: a worker may lack the module, or the file may
    have been edited since it was imported here."""
    module = sys.modules.get(getattr(entry.plugin, "__module__", ""))
    with ExitStack() as stack:
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(entry))
        except PLUGIN_ERRORS as error:
            raise UsageError(
                f"the plug-in {entry.name!r} cannot be sent to a worker ({error}): put it in a "
                "file, and name that in cell.plugins"
            ) from None
