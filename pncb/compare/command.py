"""`pncb compare`: every strategy on the same air and seeds, as a table and a figure."""

import argparse
import json
from pathlib import Path

from common.catalog import STRATEGIES
from common.config.load import add_config_arguments
from pncb.compare.conditions import TRAFFIC_WORDS
from pncb.compare.grid import parse_over
from pncb.compare.request import carry_out, checked_request
from pncb.compare.table import table_text
from pncb.plan.geography import warn_of_close_nodes
from pncb.results.arguments import above_zero, at_least
from pncb.results.folder import RunFolder
from pncb.results.settings import name_unused
from pncb.results.workers import add_worker_arguments, dask_workers, local_workers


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
        help="air time counted in each run; default: %(default)s",
    )
    parser.add_argument(
        "--seeds",
        type=at_least(1),
        default=3,
        metavar="N",
        help="runs of each strategy, from air.seed up; default: %(default)s",
    )
    add_worker_arguments(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("out/compare"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    over = parse_over(args.over)
    request = checked_request(
        args.config, args.set, over, args.strategies, args.traffic, args.seconds, args.seeds
    )
    name_unused("compare", request.unused)
    warn_of_close_nodes(request.points[0].config)
    with (
        RunFolder(args.out) as folder,
        dask_workers(args.dask) if args.dask else local_workers(args.workers) as workers,
    ):
        comparisons, record = carry_out(request, workers, folder)
    assert record
    if args.json:
        print(json.dumps(record))
    else:
        print(table_text(comparisons), "", *record["files"], sep="\n")
    return 0
