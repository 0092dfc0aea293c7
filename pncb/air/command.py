"""`pncb air`: the virtual air as a process."""

import argparse
from collections.abc import Callable
from typing import Any

from msgspec import to_builtins

from common.config.schema import AIR
from common.control.commands import Command
from common.control.server import Handler
from common.runtime.service import Service, add_service_arguments, run_service
from pncb.air.commands import Move, SetLink, SetLoss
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
    medium = server.medium

    def logged(change: Callable[[Any], None]) -> Handler:
        def handle(command: Command) -> None:
            change(command)
            service.log.always("air_changed", air_seconds=server.seconds, by=to_builtins(command))

        return handle

    service.ready(
        server,
        {
            Move: logged(lambda move: medium.move(move.node, move.position)),
            SetLink: logged(lambda link: medium.set_link(link.sender, link.receiver, link.snr_db)),
            SetLoss: logged(lambda loss: medium.set_loss(loss.probability)),
        },
        priority=service.config.air.priority,
    )
    while service.turn(server.seconds):
        server.run_once(_TURN_SECONDS)
