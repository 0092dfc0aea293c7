"""The `pncb` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from importlib.metadata import version

from common.errors import exit_status
from common.runtime.streams import fill_closed_streams

# Modules load on demand, so that `pncb ctl` never waits for matplotlib.
COMMANDS = {
    "demo": ("pncb.demo.command", "run a whole cell on this host and carry files through it"),
    "air": ("pncb.air.command", "run the virtual air"),
    "ctl": ("pncb.ctl.command", "send a command to a running node"),
    "scope": ("pncb.scope.command", "show a running cell on a live page"),
    "timeline": ("pncb.timeline.command", "trace a running cell's last seconds, for Perfetto"),
    "load": ("pncb.ctl.load", "run checked test traffic in a running cell"),
    "keygen": ("pncb.keygen", "make the keys for the link and for control over TCP"),
    "doctor": ("pncb.doctor.command", "check that this host can run a node, and say how to fix it"),
    "first-run": ("pncb.first_run.command", "try a running cell in stages, and say what to change"),
    "burst": ("pncb.burst", "write one node's multiple-access burst as SigMF"),
    "replay": ("pncb.replay.command", "run the relay's receiver on a recording"),
    "report": ("pncb.report.command", "turn logs into one page and CSV tables"),
    "plan": ("pncb.plan.command", "choose relays for users at given sites"),
    "locate": ("pncb.locate.command", "place a sender from the levels at which it was heard"),
    "compare": ("pncb.compare.command", "run every strategy on the same air, and compare them"),
    "study": ("pncb.study.command", "reproduce the paper's figures, and draw ours"),
    "sweep": (
        "pncb.sweep.command",
        "step a running cell through SNR pairs, and count what decodes",
    ),
    "soak": ("pncb.soak.command", "run checked traffic through a cell under random faults"),
    "bench": ("pncb.bench.command", "measure speed beside other implementations"),
}


def main(argv: Sequence[str] | None = None) -> int:
    fill_closed_streams()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="pncb", description="Physical-layer network coding.")
    parser.add_argument("--version", action="version", version=f"pncb {version('pncb')}")
    subparsers = parser.add_subparsers(dest="subcommand", metavar="COMMAND", required=True)
    for name, (module_name, summary) in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = importlib.import_module(module_name)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    args = parser.parse_args(words)
    return exit_status(f"pncb {args.subcommand}", lambda: args.run(args))
