"""Runs strategies on the same cell and the same seeds."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

from common.catalog import STRATEGIES
from common.config.schema import Config
from pncb.compare.mean_links import paper_bound_mbps
from pncb.compare.run import measure_run, run_tasks_for
from pncb.compare.schemes import Scheme, schemes_for
from pncb.compare.summary import summarise_runs
from pncb.results.rows import Row


class Comparison(NamedTuple):
    config: Config
    traffic: str
    seconds: float
    seeds: list[int]
    schemes: list[Scheme]
    #: One for each scheme, in the same order.
    rows: list[Row]
    runs: list[Row]
    #: The paper's upper bound each way, where it applies.
    bound_mbps: float | None


def compare(
    config: Config,
    seeds: Sequence[int],
    strategies: Iterable[str] = STRATEGIES,
    *,
    traffic: str = "both",
    seconds: float = 1.0,
    workers: Executor | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Comparison:
    """Count `seconds` of air time in each run. Without `workers`, they run in this process."""
    schemes = schemes_for(config, strategies, seeds)
    tasks = run_tasks_for(schemes, seeds, traffic, seconds)
    results = (workers.map if workers else map)(partial(measure_run, config), tasks)
    runs: list[Row] = []
    on_progress(0, len(tasks))
    for task, result in zip(tasks, results, strict=True):
        runs.append({key: value for key, value in task.items() if key != "settings"} | result)
        on_progress(len(runs), len(tasks))
    bound_mbps = paper_bound_mbps(config) if traffic == "both" else None
    rows = summarise_runs(schemes, runs)
    return Comparison(config, traffic, seconds, list(seeds), schemes, rows, runs, bound_mbps)
