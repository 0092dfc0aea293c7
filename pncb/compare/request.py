"""What `pncb compare` and `pncb.measure.compare` share: from their arguments to checked points,
and from those to results and files."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from common.catalog import STRATEGIES
from common.config.convert import suggest
from common.config.load import load_tables, to_tables
from common.config.schema import Config
from common.config.validate_traffic import model_of
from common.config.values import plain
from common.errors import UsageError
from pncb.compare.comparison import Comparison, comparisons_of, tasks_of
from pncb.compare.files import write_files
from pncb.compare.grid import at_point, checked_over, grid_cells
from pncb.compare.point import Point
from pncb.compare.schemes import Scheme, schemes_for
from pncb.experiment.settings import Settings
from pncb.results.folder import RunFolder
from pncb.results.rows import Row
from pncb.results.runner import Task, checkpoint_path, progress_shown, run_tasks
from pncb.results.settings import as_used, simulated_cell, unused_overrides
from pncb.traffic.flows import Traffic, flows_of, saturates_all, warn_of_cut_traces

EDGE_CELL = {
    "relay": [{"name": "r1", "position": [450, 0]}, {"name": "r2", "position": [620, 0]}],
    "ue": [{"name": "u1", "position": [900, 0]}],
}


class Request(NamedTuple):
    points: list[Point]
    tasks: list[Task]
    #: The settings that were given or varied, and that no point uses.
    unused: list[str]


def checked_request(
    settings: Settings | None,
    overrides: Iterable[str],
    over: Mapping[str, Iterable[Any]],
    strategies: Iterable[str],
    traffic: Traffic,
    seconds: float,
    seeds: int,
) -> Request:
    """UsageError if any run could not start."""
    if not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise UsageError(f"seconds must be above zero, not {seconds!r}")
    check_count("seeds", seeds)
    schemes, over = _schemes(strategies), checked_over(over)
    if isinstance(overrides, Iterator):
        overrides = list(overrides)
    points, tasks = [], []
    for values, config in grid_cells(EDGE_CELL if settings is None else settings, overrides, over):
        own_seeds = list(range(config.air.seed, config.air.seed + seeds))
        try:
            config, own_traffic = _with_traffic(config, traffic, seconds)
            point = Point(values, config, schemes, own_seeds, float(seconds), own_traffic)
            tasks += tasks_of([point])
        except UsageError as error:
            raise UsageError(at_point(values, error)) from None
        points.append(point)
    given = [*overrides, *(f"{key}=" for key in over)]
    replaced = [] if traffic is None else ["!traffic"]
    unused = [unused_overrides(given, _used_settings(point) + replaced) for point in points]
    return Request(points, tasks, [key for key in unused[0] if all(key in u for u in unused)])


def live_point(
    config: Config, strategies: Iterable[str], traffic: Traffic, seconds: float, rounds: int
) -> Point:
    config, own_traffic = _with_traffic(config, traffic, seconds)
    numbers = list(range(1, rounds + 1))
    return Point({}, config, _schemes(strategies), numbers, seconds, own_traffic, is_live=True)


def check_count(name: str, count: object) -> None:
    if not isinstance(count, Integral) or int(count) < 1:
        raise UsageError(f"{name} must be a whole number above zero, not {count!r}")


def carry_out(
    request: Request, workers: Executor, folder: RunFolder | None
) -> tuple[list[Comparison], Row | None]:
    """The results, and the record of the files that were written, if there is a folder."""
    home = folder.path if folder else _cache_folder()
    checkpoint = checkpoint_path(home, "compare", request.tasks) if home else None
    if folder and checkpoint and not checkpoint.exists():
        folder.claim([checkpoint.name])
    with progress_shown("compare") as on_progress:
        results = run_tasks(request.tasks, workers, checkpoint, on_progress)
    comparisons, first = comparisons_of(request.points, results), request.points[0]
    settings = {"config": as_used(first.config, _used_settings(first)), "unused": request.unused}
    record = write_files(folder, comparisons, settings) if folder else None
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    return comparisons, record


def _schemes(strategies: Iterable[str]) -> list[Scheme]:
    if isinstance(strategies, str) or not isinstance(strategies, Iterable):
        raise UsageError(f"strategies are a list, such as ['pnc-b'], not {strategies!r}")
    if not (names := [str(name) for name in strategies]):
        raise UsageError("name at least one strategy")
    for name in names:
        if name not in STRATEGIES:
            raise UsageError(f"there is no strategy {name!r}; {suggest(name, STRATEGIES)}")
    return schemes_for(names)


def _with_traffic(
    config: Config, traffic: Traffic, seconds: float
) -> tuple[Config, str | list[Row]]:
    """Flows go into the cell's settings, which then name every file that a run reads."""
    if not config.ue:
        raise UsageError("a comparison needs at least one [[ue]]")
    flows = flows_of(config, traffic)
    warn_of_cut_traces(flows, seconds)
    if saturates_all(config, traffic) or not flows:
        word = traffic if isinstance(traffic, str) else "both" if flows else "none"
        return replace(config, traffic=()), word
    if traffic is not None:
        config = load_tables(to_tables(config) | {"traffic": plain(traffic)}, told=config)
    tables = zip(config.traffic, to_tables(config)["traffic"], strict=True)
    return config, [table | {"model": model_of(flow)} for flow, table in tables]


def _used_settings(point: Point) -> list[str]:
    used = [*simulated_cell(point.config), "!log.*", "!record.*", "!cell.strategy"]
    cell = point.config.cell
    rules = {STRATEGIES[scheme.strategy].selection or cell.selection for scheme in point.schemes}
    if cell.selection not in rules:
        used.append("!cell.selection")
    if "sc-pnc" not in rules:
        used.append("!cell.outage_snr_db")
    return used


def _cache_folder() -> Path | None:
    """For the checkpoint of a call that writes no files. None where there is no such place."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pncb"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
