"""`pncb air`: the virtual air as a process."""

import argparse
import time

import common.runtime.lean  # noqa: F401

# isort: split
from common.config.schema import AIR, Config
from common.host.paths import check_run_dir
from common.radio.air_wire import SOCKET_KIND
from common.runtime.service import Service, add_service_arguments, run_service
from pncb.air.handlers import air_handlers
from pncb.air.medium import Medium
from pncb.air.server import AirServer
from pncb.plan.geography import warn_of_close_nodes

#: How long a command or a signal may wait: with nothing to serve, and otherwise.
_IDLE_SECONDS, _BUSY_SECONDS = 0.02, 0.004


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_service_arguments(parser)


def run(args: argparse.Namespace) -> int:
    def check(config: Config) -> None:
        check_run_dir(config, [(AIR, SOCKET_KIND)])
        warn_of_close_nodes(config)
        if args.check:
            Medium(config)  # It reads the traces and the recordings.

    return run_service(args, AIR, "air", _serve, check)


def _serve(service: Service) -> None:
    server = AirServer(service.config, lambda event: service.log.emit(*event), service.timeline)
    service.at_exit(server.close)
    handlers = air_handlers(server.medium, service.log, lambda: server.seconds)
    service.ready(server, handlers, priority=service.config.air.priority)
    while service.turn(server.seconds):
        turn_at = time.monotonic() + _BUSY_SECONDS
        while time.monotonic() < turn_at:
            server.run_once(_IDLE_SECONDS)
