"""The flags that only some studies have. A study's `resolve` finds them in its options."""

import argparse

from common.catalog import STRATEGIES
from pncb.locate.files import Reading, add_reading_arguments
from pncb.results.arguments import above_zero, at_least
from pncb.study.goodput import CASES
from pncb.study.multi_cell import add_flags as add_multi_cell_flags

OWN_FLAGS = (
    *("snr_db", "gap_db", "lone", "blocks_per_burst"),
    *("seconds", "cases", "distance_m", "doppler_hz", "delay_spread_ns", "ues", "strategies"),
    *("receivers", "survey", *Reading._fields),
    *("remedies", "formula_ues", "boundary", "cut_db"),
)


def add_own_flags(study: str, parser: argparse.ArgumentParser) -> None:
    def add_list(flag: str, unit: str, words: str) -> None:
        parser.add_argument(flag, type=float, nargs="+", metavar=unit, help=words)

    if study == "error-rate":
        add_list("--snr-db", "DB", "the UE's; default: the waterfall")
        add_list("--gap-db", "DB", "a collision, with the base station this much stronger")
        parser.add_argument(
            "--lone",
            action="store_true",
            help="the UE alone; default: that, and gaps of 0 and 6 dB",
        )
        parser.add_argument(
            "--blocks-per-burst",
            type=at_least(1),
            metavar="N",
            help="default: half a frame of them",
        )
    if study == "goodput":
        parser.add_argument("--cases", nargs="+", choices=CASES, help="default: all")
        parser.add_argument(
            "--distance-m",
            type=above_zero,
            nargs="+",
            metavar="M",
            help="the UE's; default: from 0.2 to 1.1 times the cell's radius",
        )
    if study == "location":
        parser.add_argument("--receivers", metavar="FILE.csv", help="as for pncb locate")
        parser.add_argument("--survey", metavar="FILE.csv", help="default: made on the virtual air")
        add_reading_arguments(parser)
    if study == "multi-cell":
        add_multi_cell_flags(parser)
    if study == "mobility":
        add_list("--doppler-hz", "HZ", "each with 400 ns of delay spread")
        add_list("--delay-spread-ns", "NS", "each at 20 Hz")
    if study == "scheduling":
        parser.add_argument(
            "--ues",
            type=at_least(1),
            nargs="+",
            metavar="N",
            help="each at the slowest fading; default: 1 2 4 8",
        )
        add_list("--doppler-hz", "HZ", "each with the most UEs, and 0 is still; default: 0 5 20 50")
        parser.add_argument("--strategies", nargs="+", choices=STRATEGIES, help="default: all")
    if study in ("goodput", "mobility", "scheduling"):
        parser.add_argument(
            "--seconds",
            type=above_zero,
            help="air time counted in each run; default: 0.4, or 1.2 under fading",
        )
