"""A comparison's runs as tasks, and their results as rows."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from common.config.plugins import load_plugins
from pncb.compare.mean_links import paper_bound_mbps
from pncb.compare.point import Point
from pncb.compare.run import check_run, measure_run
from pncb.compare.summary import summarise_runs
from pncb.results.rows import Row
from pncb.results.runner import Task


class Comparison(NamedTuple):
    point: Point
    #: One for each of the point's schemes, in the same order.
    rows: list[Row]
    runs: list[Row]
    #: The paper's upper bound each way, where it applies.
    bound_mbps: float | None


def tasks_of(points: Sequence[Point]) -> list[Task]:
    """Every scheme on every seed. UsageError now, if any of them could not start."""
    tasks = []
    for point in points:
        load_plugins(point.config.cell.plugins)  # Points may have different ones.
        for scheme in point.schemes:
            configs = [point.config_of(scheme, seed) for seed in point.seeds]
            check_run(configs[0])
            run = point.traffic, point.seconds, point.warm_up_seconds
            tasks += [Task(measure_run, (config, *run), config) for config in configs]
    return tasks


def comparisons_of(points: Sequence[Point], results: Sequence[Row]) -> list[Comparison]:
    """From the results of `tasks_of(points)`."""
    comparisons, remaining = [], iter(results)
    for point in points:
        # A scheme has one variant. Scripts may still read the column.
        runs = [
            {"scheme": scheme.name, "variant": 0, "seed": seed}
            | {"traffic": point.traffic_word, "seconds": point.seconds}
            | next(remaining)
            for scheme, seed in product(point.schemes, point.seeds)
        ]
        bound_mbps = paper_bound_mbps(point.config) if point.traffic == "both" else None
        comparisons.append(Comparison(point, summarise_runs(point, runs), runs, bound_mbps))
    return comparisons
