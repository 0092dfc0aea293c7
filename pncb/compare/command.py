"""`pncb compare`: every strategy on the same air, simulated or live, as a table and a figure."""

import argparse
import json
import sys
from contextlib import closing
from pathlib import Path

from common.catalog import STRATEGIES
from common.config.load import add_config_arguments, load_config, to_tables
from common.errors import UsageError
from pncb.compare.comparison import Comparison
from pncb.compare.conditions import TRAFFIC_WORDS
from pncb.compare.files import write_files
from pncb.compare.grid import parse_over
from pncb.compare.live import LiveComparison
from pncb.compare.request import carry_out, checked_request, live_point
from pncb.compare.table import table_text
from pncb.experiment.live_testbed import FROZEN_SECONDS, LiveTestbed
from pncb.interrupts import interruptible
from pncb.plan.geography import warn_of_close_nodes
from pncb.results.arguments import above_zero, at_least
from pncb.results.folder import RunFolder
from pncb.results.rows import Row
from pncb.results.settings import TRAFFIC_CLIENT, name_unused, unused_overrides
from pncb.results.workers import add_worker_arguments, dask_workers, local_workers

_SEEDS = 3
#: Six rounds balance the order of two, three or six strategies.
_ROUNDS = 6
_SIMULATED_FLAGS, _LIVE_FLAGS = ("over", "seeds", "workers", "dask"), ("rounds", "key")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --config, the cell has relays at 450 and 620 m and a UE at 900 m."
    add_config_arguments(parser, required=False)
    parser.add_argument(
        "--over",
        action="append",
        default=[],
        metavar="KEY=V1,V2",
        help="compare at each value of a setting, as in ue.u1.position=500,[800,100]; "
        "repeat it for a grid",
    )
    parser.add_argument(
        "--strategies",
        nargs="+",
        choices=STRATEGIES,
        default=list(STRATEGIES),
        metavar="NAME",
        help="default: all, which are %(choices)s",
    )
    parser.add_argument(
        "--traffic",
        choices=TRAFFIC_WORDS,
        help="default: the cell file's [[traffic]], or else both",
    )
    parser.add_argument(
        "--seconds",
        type=above_zero,
        default=1.0,
        help="air time counted in each run or turn; default: %(default)s",
    )
    parser.add_argument(
        "--seeds",
        type=at_least(1),
        metavar="N",
        help=f"runs of each strategy, from air.seed up; default: {_SEEDS}",
    )
    add_worker_arguments(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("out/compare"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    live = parser.add_argument_group("on a running cell")
    live.add_argument(
        "--live",
        action="store_true",
        help="let the strategies take turns in the running cell of --config, and then restore it",
    )
    live.add_argument(
        "--rounds",
        type=at_least(1),
        metavar="N",
        help=f"turns of each strategy; default: {_ROUNDS}",
    )
    live.add_argument("--key", metavar="NAME", help="which key of control.allow to use over TCP")


def run(args: argparse.Namespace) -> int:
    foreign = _SIMULATED_FLAGS if args.live else _LIVE_FLAGS
    if flag := next((flag for flag in foreign if getattr(args, flag)), None):
        cell = "a simulated cell, so not for --live" if args.live else "a running cell: add --live"
        raise UsageError(f"--{flag} is for {cell}")
    return _run_live(args) if args.live else _run_simulated(args)


def _run_simulated(args: argparse.Namespace) -> int:
    over, seeds = parse_over(args.over), args.seeds or _SEEDS
    request = checked_request(
        args.config, args.set, over, args.strategies, args.traffic, args.seconds, seeds
    )
    name_unused("compare", request.unused)
    warn_of_close_nodes(request.points[0].config)
    with (
        RunFolder(args.out) as folder,
        dask_workers(args.dask) if args.dask else local_workers(args.workers) as workers,
    ):
        comparisons, record = carry_out(request, workers, folder)
    assert record
    _show(comparisons, record, args.json)
    return 0


def _run_live(args: argparse.Namespace) -> int:
    if args.config is None:
        raise UsageError("--live needs the --config of the running cell")
    used = [*TRAFFIC_CLIENT, "!traffic"] if args.traffic else TRAFFIC_CLIENT
    name_unused("compare", unused := unused_overrides(args.set, used))
    config = load_config(args.config, [x for x in args.set if not unused_overrides([x], used)])
    rounds = args.rounds or _ROUNDS
    point = live_point(config, args.strategies, args.traffic, args.seconds, rounds)
    with (
        interruptible(),
        RunFolder(args.out) as folder,
        closing(LiveTestbed(config, args.key, FROZEN_SECONDS)) as testbed,
    ):
        live = LiveComparison(testbed, point)
        print("The strategies take turns. Ctrl-C keeps the whole rounds.", file=sys.stderr)
        try:
            live.run(lambda n: print(f"compare: {n} of {rounds} rounds done", file=sys.stderr))
        finally:
            if comparison := live.result():
                found = {"config": to_tables(config), "unused": unused, "live": live.found}
                _show([comparison], write_files(folder, [comparison], found), args.json)
                folder.commit()
    return 0


def _show(comparisons: list[Comparison], record: Row, as_json: bool) -> None:
    if as_json:
        print(json.dumps(record))
    else:
        print(table_text(comparisons), "", *record["files"], sep="\n")
