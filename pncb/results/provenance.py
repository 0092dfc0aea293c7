"""What a result's record says of the software behind it."""

import functools
import hashlib
import importlib
import inspect
import os
import site
import sys
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from common.config.plugins import is_file
from common.config.schema import Config
from common.notices import PACKAGES
from pncb.results.plugins import plugins_used


def software_versions() -> dict[str, str]:
    return {package: version(package) for package in ("pncb", "numpy", "scipy")}


def plugin_digests(config: Config) -> dict[str, str]:
    """The SHA-256 of each plug-in's file, or of all the Python files of one that is a package."""
    digests = {}
    for plugin in config.cell.plugins:
        if is_file(plugin):
            files = [Path(plugin)]
        else:
            module = importlib.import_module(plugin)
            folders = [Path(folder) for folder in getattr(module, "__path__", ())]
            files = sorted(file for folder in folders for file in folder.rglob("*.py"))
            files = files or [Path(inspect.getfile(module))]
        digests[plugin] = hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()
    return digests


@functools.cache
def code_digest() -> str:
    """Of pncb's own source."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        for path in sorted((Path(__file__).parents[2] / package).rglob("*")):
            if path.suffix in (".py", ".c", ".h", ".json"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def input_stamps(config: Config) -> dict[str, tuple[int, int]]:
    """The size and the time of each file that a run may read, beside its plug-ins' own."""
    air = config.air
    named = [link.trace for link in air.link] + [each.recording for each in air.interferer]
    named += [flow.trace for flow in config.traffic] + [config.cell.survey]
    if plugins_used(config):
        named += _users_modules()
    stats = {path: os.stat(path) for path in named if path and os.path.exists(path)}
    return {path: (stat.st_size, stat.st_mtime_ns) for path, stat in sorted(stats.items())}


def _users_modules() -> list[str]:
    """The imported files that are neither installed nor ours. A plug-in may call any of them."""
    installed = (sys.prefix, sys.base_prefix, site.getusersitepackages())
    files = [
        vars(module).get("__file__")
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and name.partition(".")[0] not in ("__main__", *PACKAGES)
    ]
    return [file for file in files if isinstance(file, str) and not file.startswith(installed)]
