"""`pncb compare`: every strategy on the same air and seeds, as a table and a figure."""

import argparse
import json
import math
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from common.catalog import STRATEGIES
from common.config.load import add_config_arguments, load_config, load_tables
from common.config.schema import Config
from common.errors import UsageError
from pncb.compare.comparison import Comparison, compare
from pncb.compare.conditions import TRAFFIC_WORDS
from pncb.compare.figure import draw_comparison
from pncb.compare.table import conditions_text, table_text
from pncb.plan.geography import warn_of_close_nodes
from pncb.results.arguments import above_zero, at_least
from pncb.results.figures import saved_figure
from pncb.results.folder import RunFolder
from pncb.results.provenance import plugin_digests, software_versions
from pncb.results.rows import Row, write_csv
from pncb.results.settings import (
    NOT_SIMULATED,
    as_used,
    name_unused,
    running_cell,
    unused_overrides,
)
from pncb.results.workers import local_workers

FORMAT_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --config, the cell has relays at 450 and 620 m and a UE at 900 m."
    add_config_arguments(parser, required=False)
    parser.add_argument(
        "--strategies",
        nargs="+",
        choices=STRATEGIES,
        default=list(STRATEGIES),
        metavar="NAME",
        help="default: all, which are %(choices)s",
    )
    parser.add_argument(
        "--traffic", choices=TRAFFIC_WORDS, default="both", help="default: %(default)s"
    )
    parser.add_argument(
        "--seconds",
        type=above_zero,
        default=1.0,
        help="air time counted in each run; default: %(default)s",
    )
    parser.add_argument(
        "--seeds",
        type=at_least(1),
        default=3,
        metavar="N",
        help="runs of each strategy, from air.seed up; default: %(default)s",
    )
    parser.add_argument("--workers", type=at_least(1), help="processes; default: one a core")
    parser.add_argument(
        "--out", type=Path, default=Path("out/compare"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    config = _load_cell(args.config, args.set)
    used = _used_settings(config)
    name_unused("compare", unused := unused_overrides(args.set, used))
    warn_of_close_nodes(config)
    with RunFolder(args.out) as folder:
        comparison = _compare(args, config)
        record = _write(folder, comparison, {"config": as_used(config, used), "unused": unused})
    if args.json:
        print(json.dumps(record))
    else:
        print(table_text(comparison), "", *record["files"], sep="\n")
    return 0


def _used_settings(config: Config) -> list[str]:
    """SC-PNC gets the outage threshold that suits it best, so only another rule can use ours."""
    used = [*running_cell(config), *NOT_SIMULATED, "!cell.strategy"]
    return used + ["!cell.outage_snr_db"] * (config.cell.selection in ("gradient", "best"))


def _compare(args: argparse.Namespace, config: Config) -> Comparison:
    console = Console(stderr=True)
    with local_workers(args.workers) as workers, Progress(console=console, transient=True) as bar:
        task = bar.add_task("Comparing")

        def show_progress(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if done and not console.is_terminal:
                console.print(f"run {done} of {total} done")

        return compare(
            config,
            range(config.air.seed, config.air.seed + args.seeds),
            args.strategies,
            traffic=args.traffic,
            seconds=args.seconds,
            workers=workers,
            on_progress=show_progress,
        )


def _load_cell(path: Path | None, overrides: list[str]) -> Config:
    if path is None:
        relays = [{"name": "r1", "position": [450, 0]}, {"name": "r2", "position": [620, 0]}]
        tables = {"relay": relays, "ue": [{"name": "u1", "position": [900, 0]}]}
        return load_tables(tables, overrides)
    config = load_config(path, overrides)
    if not config.ue:
        raise UsageError(f"{path}: a comparison needs at least one [[ue]]")
    return config


def _write(folder: RunFolder, comparison: Comparison, settings: Row) -> Row:
    names = ("compare.png", "compare.pdf", "compare.csv", "compare-runs.csv", "compare.json")
    folder.claim(names)
    png, pdf, means, runs, record_path = paths = [folder.path / name for name in names]
    record: Row = {
        "version": FORMAT_VERSION,
        "conditions": conditions_text(comparison),
        "traffic": comparison.traffic,
        "seconds": comparison.seconds,
        "seeds": comparison.seeds,
        "bound_mbps": comparison.bound_mbps,
        "strategies": [_without_nan(row) for row in comparison.rows],
        "runs": comparison.runs,
        "files": [str(path) for path in paths],
        "software": software_versions(),
        "plugins": plugin_digests(comparison.config),
        **settings,
    }
    record_path.write_text(json.dumps(record, indent=2) + "\n")
    write_csv(means, record["strategies"])
    write_csv(runs, comparison.runs)
    with saved_figure(png, pdf) as figure:
        draw_comparison(figure, comparison)
    return record


def _without_nan(row: Row) -> Row:
    """One seed gives no interval, and a rival that carries nothing no ratio. JSON has no NaN."""
    return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
