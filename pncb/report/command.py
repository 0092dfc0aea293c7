"""`pncb report`: the logs of any number of hosts as one page and CSV tables."""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console

from pncb.report.analysis import LogAnalysis
from pncb.report.figures import draw_all
from pncb.report.page import render
from pncb.report.sources import expand
from pncb.report.store import temporary_database
from pncb.results.folder import RunFolder

_PROGRESS_SECONDS = 3.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        nargs="+",
        metavar="LOG",
        help="a plain or gzipped log, journalctl output, a folder of logs, or - for standard input",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/report"),
        metavar="DIR",
        help="for the page, tables and figures; default: %(default)s",
    )
    parser.add_argument("--json", action="store_true", help="print the totals as one JSON object")


def run(args: argparse.Namespace) -> int:
    with RunFolder(args.out), temporary_database() as database, _progress() as on_progress:
        analysis = LogAnalysis(expand(args.logs), database, on_progress)
        totals, page = json.dumps(analysis.as_json()), args.out / "report.html"
        (args.out / "report.json").write_text(totals + "\n")
        on_progress("Writing the tables")
        analysis.write_csv(args.out)
        figures = draw_all(analysis, args.out, on_progress)
        page.write_text(render(analysis, figures), encoding="utf-8", errors="replace")
    for note in analysis.notes:
        print(note.encode("unicode_escape").decode(), file=sys.stderr)
    if args.json:
        print(totals)
    print(
        f"Wrote {page}, with its tables and figures", file=sys.stderr if args.json else sys.stdout
    )
    return 0


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """One line that changes on a terminal, and elsewhere a new line every few seconds."""
    console, due = Console(stderr=True), time.monotonic() + _PROGRESS_SECONDS

    def print_when_due(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_SECONDS
            print(text, file=sys.stderr)

    if console.is_terminal:
        with console.status("Reading") as status:
            yield status.update
    else:
        yield print_when_due
