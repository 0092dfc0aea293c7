"""`pncb first-run`: tries a running cell in stages, and writes one file for a bug report."""

import argparse
import json
import platform
import shlex
import sys
import textwrap
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from common.config.load import add_config_arguments, load_config, to_tables
from common.config.schema import Config
from common.errors import UsageError
from pncb.ctl.remote import TIMEOUT_SECONDS
from pncb.doctor.finding import describe
from pncb.experiment.live_testbed import LiveTestbed
from pncb.first_run.gains import Gains
from pncb.first_run.stages import FirstRun, Stage
from pncb.interrupts import interruptible
from pncb.results.folder import RunFolder
from pncb.results.provenance import software_versions
from pncb.results.settings import (
    CARRIER,
    CLIENT,
    FRAME_LAYOUT,
    TRAFFIC_CLIENT,
    name_unused,
    unused_overrides,
)

FORMAT_VERSION = 1
_FILE = "first-run.json"
_USED = (*TRAFFIC_CLIENT, "!traffic", *CARRIER, *FRAME_LAYOUT, "*radio.*", "!*_gain_db")
_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Start the nodes first. Their counters are reset, and all else is put back."
    add_config_arguments(parser)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/first-run"),
        metavar="DIR",
        help=f"for {_FILE}; default: %(default)s",
    )
    parser.add_argument("--key", metavar="NAME", help="which key of control.allow to use over TCP")
    parser.add_argument("--json", action="store_true", help="print that file's JSON object")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.set)
    name_unused("first-run", unused_overrides(args.set, _USED))
    if not config.ue:
        raise UsageError(f"{args.config} needs at least one [[ue]]")
    output = sys.stderr if args.json else sys.stdout
    with (
        interruptible(),
        RunFolder(args.out) as folder,
        closing(LiveTestbed(config, args.key, TIMEOUT_SECONDS)) as testbed,
    ):
        first_run, done = FirstRun(testbed), []
        try:
            for stage in first_run.stages():
                done.append(stage)
                print(*_stage_lines(len(done), stage), sep="\n", file=output, flush=True)
        finally:
            record = _record(config, first_run, done)
            folder.claim([_FILE])
            (args.out / _FILE).write_text(json.dumps(record, indent=1) + "\n")
            folder.commit()
    print(*_gain_lines(args, first_run.gains), sep="", end="", file=output)
    verdict = "Every stage passed." if record["ok"] else f"Stage {len(done)} failed."
    print(f"{verdict} For a bug report, attach {args.out / _FILE}.", file=output)
    if args.json:
        print(json.dumps(record))
    return 0 if record["ok"] else 1


def _record(config: Config, first_run: FirstRun, done: list[Stage]) -> dict[str, Any]:
    """Settings and statuses name the keys' folder and owners, and never hold a key."""
    return {
        "version": FORMAT_VERSION,
        "ok": len(done) == len(first_run.plan) and not done[-1].has_failed,
        "suggested_gains": first_run.gains,
        "stages": [
            asdict(stage) | {"findings": [finding._asdict() for finding in stage.findings]}
            for stage in done
        ],
        "software": software_versions() | {"python": platform.python_version()},
        "platform": platform.platform(),
        "config": to_tables(config),
    }


def _stage_lines(number: int, stage: Stage) -> Iterator[str]:
    yield f"{number}. {stage.title}"
    yield textwrap.fill(f"Healthy: {stage.healthy}.", _WIDTH)
    check_width = max(len(finding.check) for finding in stage.findings)
    yield from (describe(finding, check_width) for finding in stage.findings)
    yield ""


def _gain_lines(args: argparse.Namespace, gains: Gains) -> Iterator[str]:
    if gains:
        yield "Try these gains, run this again, and then put them in the cell file:\n"
    flags = ["--config", str(args.config)]
    flags += [f"--set={x}" for x in args.set if not unused_overrides([x], CLIENT)]
    flags += ["--key", args.key] if args.key else []
    for name, changes in gains.items():
        fields = (f"{key}={gain_db:g}" for key, gain_db in changes.items())
        yield f"  {shlex.join(['pncb', 'ctl', *flags, name, 'gains', *fields])}\n"
