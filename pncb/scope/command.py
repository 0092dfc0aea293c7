"""`pncb scope`: one live page for a running cell."""

import argparse
import signal
from contextlib import suppress

from common.config.load import add_config_arguments, load_config
from pncb.interrupts import interruptible
from pncb.results.settings import CLIENT, FRAME_LAYOUT, name_unused, unused_overrides
from pncb.scope.server import DEFAULT_PORT, serving

_USED = (*CLIENT, *FRAME_LAYOUT, "*.position")


def add_port_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        type=int,
        metavar="N",
        help=f"the scope's, on 127.0.0.1; 0 takes any that is free; default: {DEFAULT_PORT}",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    add_port_argument(parser)
    parser.add_argument("--key", metavar="NAME", help="which key of control.allow to use over TCP")


def run(args: argparse.Namespace) -> int:
    with (
        interruptible(),
        serving(lambda: load_config(args.config, args.set), args.port, args.key) as address,
        suppress(KeyboardInterrupt),
    ):
        name_unused("scope", unused_overrides(args.set, _USED))
        print(f"The scope is at {address} until Ctrl-C.", flush=True)
        while True:
            signal.pause()
    return 0
