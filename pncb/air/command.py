"""`pncb air`: the virtual air as a process."""

import argparse

import common.runtime.lean  # noqa: F401

# isort: split
from common.config.schema import AIR
from common.runtime.service import Service, add_service_arguments, run_service
from pncb.air.handlers import air_handlers
from pncb.air.server import AirServer

#: With nothing to serve, how long a command or a signal may wait.
_TURN_SECONDS = 0.02


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_service_arguments(parser)


def run(args: argparse.Namespace) -> int:
    return run_service(args, AIR, "air", _serve)


def _serve(service: Service) -> None:
    server = AirServer(service.config, lambda event: service.log.emit(*event))
    service.at_exit(server.close)
    handlers = air_handlers(server.medium, service.log, lambda: server.seconds)
    service.ready(server, handlers, priority=service.config.air.priority)
    while service.turn(server.seconds):
        server.run_once(_TURN_SECONDS)
