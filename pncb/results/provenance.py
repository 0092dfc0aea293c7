"""What a result's record says of the software behind it."""

import hashlib
import importlib
import inspect
from importlib.metadata import version
from pathlib import Path

from common.config.plugins import is_file
from common.config.schema import Config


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
