"""`pncb bench [SECTION...]`. A section is a module whose `measure()` returns a `Section`."""

import argparse
import importlib
import json
import platform
import sys
from dataclasses import asdict
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from c_kernels.native import kernels
from common.errors import UsageError
from pncb.bench.section import Cell, Section

FORMAT_VERSION = 1
#: A file or a pipe has no edge, though rich assumes one at 80 columns.
_PIPE_COLUMNS = 10_000
SECTIONS = {
    "viterbi": "pncb.bench.viterbi",
    "puncturing": "pncb.bench.puncturing",
    "coding": "pncb.bench.coding",
    "ldpc": "pncb.bench.ldpc",
    "ldpc-lifting": "pncb.bench.ldpc_lifting",
    "ldpc-errors": "pncb.bench.ldpc_errors",
    "receiver": "pncb.bench.receiver",
    "daemons": "pncb.bench.daemons",
    "ues": "pncb.bench.ues",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--against",
        type=Path,
        metavar="CHECKOUT",
        help="with `daemons` alone: compare with another built checkout, in alternating runs",
    )


def run(args: argparse.Namespace) -> int:
    for name in args.sections:
        if name not in SECTIONS:
            raise UsageError(f"no section {name!r}; choose from {', '.join(SECTIONS)}")
    if args.against and args.sections != ["daemons"]:
        raise UsageError("--against goes with the section `daemons` alone")
    console = Console(file=sys.stderr if args.json else sys.stdout, markup=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_COLUMNS
    host = {"processor": _processor(), "kernels": kernels.variant}
    console.print(f"{host['processor']}, {host['kernels']} kernels\n")
    results = {}
    for name in dict.fromkeys(args.sections or SECTIONS):
        with console.status(f"Measuring {name}"):
            if args.against:
                section = importlib.import_module("pncb.bench.against").measure(args.against)
            else:
                section = importlib.import_module(SECTIONS[name]).measure()
        _show(console, section)
        results[name] = asdict(section)
    if args.json:
        print(json.dumps({"version": FORMAT_VERSION, **host, "sections": results}))
    return 0


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def _show(console: Console, section: Section) -> None:
    table = Table(title=section.title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False)
    for key, heading in section.columns.items():
        is_text = any(isinstance(row.get(key), str) for row in section.rows)
        table.add_column(heading, justify="left" if is_text else "right", overflow="fold")
    for row in section.rows:
        table.add_row(*(_text(row.get(key)) for key in section.columns))
    console.print(table, *section.notes, "", sep="\n")


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if abs(cell) >= 100 else f"{cell:.{1 if abs(cell) >= 10 else 2}f}"
    return "" if cell is None else str(cell)
