"""`pncb report`: the logs of any number of hosts as one page and CSV tables."""

import argparse
import json
import sys
from pathlib import Path

from pncb.report.analysis import analyse
from pncb.report.figures import draw_all
from pncb.report.page import render
from pncb.report.reading import expand


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        nargs="+",
        metavar="LOG",
        help="a plain or gzipped log, journalctl output, a folder of logs, or - for standard input",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("out/report"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--json", action="store_true", help="print the totals as one JSON object")


def run(args: argparse.Namespace) -> int:
    report = analyse(expand(args.logs), args.out)
    totals, page = json.dumps(report.as_json()), args.out / "report.html"
    (args.out / "report.json").write_text(totals + "\n")
    figures = draw_all(report.findings, args.out)
    page.write_text(render(report, figures), encoding="utf-8", errors="replace")
    for note in report.notes:
        print(note.encode("unicode_escape").decode(), file=sys.stderr)
    if args.json:
        print(totals)
    print(
        f"Wrote {page}, with its tables and figures", file=sys.stderr if args.json else sys.stdout
    )
    return 0
