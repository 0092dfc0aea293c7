"""The files that a demo or a soak leaves in its folder."""

import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from common.config.schema import AIR, BASESTATION, Config, Name
from common.errors import RunError
from pncb.results.folder import RunFolder

CELL_FILE, SOAK_FILE = "running-cell.toml", "soak.json"
_CARRIED = [
    name
    for way in ("down", "up")
    for name in (f"sent-{way}", f"received-{way}", f"received-{way}.part")
]


class _Node(msgspec.Struct):
    name: Name


class _Cell(msgspec.Struct):
    run_dir: str | None = None


class _CellFile(msgspec.Struct):
    """Never a Config, which would load plug-ins."""

    cell: _Cell
    relay: list[_Node] = []
    ue: list[_Node] = []


class LastRun(NamedTuple):
    processes: list[str]
    run_dir: str | None


def last_run(folder: Path) -> LastRun | None:
    try:
        file = msgspec.convert(tomllib.loads((folder / CELL_FILE).read_text()), _CellFile)
    except (OSError, ValueError, RecursionError, msgspec.ValidationError):
        return None
    nodes = [node.name for node in (*file.relay, *file.ue)]
    return LastRun([AIR, BASESTATION, *nodes], file.cell.run_dir)


@contextmanager
def starting_cell(folder: RunFolder, config: Config, inputs: Iterable[Path] = ()) -> Iterator[None]:
    """The last run's files go, but for the `inputs`. They come back if the cell does not start."""
    earlier = last_run(folder.path)
    processes = [AIR, *config.nodes, *(earlier.processes if earlier else ())]
    read = {path.resolve() for path in inputs}
    carried = [name for name in _CARRIED if (folder.path / name).resolve() not in read]
    folder.claim([CELL_FILE, SOAK_FILE, *carried, *(f"{name}.jsonl" for name in processes)])
    try:
        yield
    except RunError:
        folder.undo()
        raise
    folder.commit()
