"""`pncb air`: the virtual air as a process."""

import argparse
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import common.runtime.lean  # noqa: F401

# isort: split
from common.config.load import load_config
from common.config.schema import AIR, Config
from common.control.sockets import check_keys
from common.events import Event
from common.host.logs import Logger
from common.host.paths import check_run_dir
from common.host.process import claim_name
from common.radio.air_wire import SOCKET_KIND
from common.runtime.service import ProcessControls, Service, add_service_arguments, run_service
from pncb.air.cells import check_own_run_dirs, on_one_air, with_air_of
from pncb.air.handlers import air_handlers
from pncb.air.medium import shared_media
from pncb.air.server import AirServer
from pncb.plan.geography import warn_of_close_nodes

#: How long a command or a signal may wait: with nothing to serve, and otherwise.
_IDLE_SECONDS, _BUSY_SECONDS = 0.02, 0.004


@dataclass
class _Work:
    status: Callable[[], dict[str, Any]]
    reset_counters: Callable[[], None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_service_arguments(parser, several_cells=True)


def run(args: argparse.Namespace) -> int:
    """The service is the first cell's, and joins the others."""
    paths: list[Path] = args.config
    neighbours: list[Config] = []

    def check(first: Config) -> None:
        names = [str(path) for path in paths]
        configs = on_one_air([first, *(load_config(path, args.set) for path in paths[1:])], names)
        check_own_run_dirs(configs, names)
        for config in configs:
            check_run_dir(config, [(AIR, SOCKET_KIND), (AIR, "control")])
            check_keys(config, AIR)
            warn_of_close_nodes(config)
        if args.check:
            shared_media(configs)  # It reads the traces and the recordings.
        neighbours[:] = configs[1:]

    def serve(service: Service) -> None:
        joined = zip(neighbours, paths[1:], strict=True)
        _serve(service, [_controls_in(service, *cell, args.set) for cell in joined])

    return run_service(
        argparse.Namespace(**vars(args) | {"config": paths[0]}), AIR, AIR, serve, check
    )


def _controls_in(
    service: Service, config: Config, path: Path, overrides: Sequence[str]
) -> ProcessControls:
    def reload() -> Config:
        return with_air_of(service.config, load_config(path, overrides, config))

    service.at_exit(claim_name(config, AIR).close)
    return ProcessControls(config, AIR, AIR, Logger(AIR, config.log.level, service.log), reload)


def _serve(service: Service, neighbours: list[ProcessControls]) -> None:
    cells = [service, *neighbours]
    configs, logs = [cell.config for cell in cells], [partial(_emit, cell.log) for cell in cells]
    server = AirServer(configs, logs, service.timeline)
    service.at_exit(server.close)
    handlers = []
    for controls, cell in zip(cells, server.cells, strict=True):
        controls.work = _Work(partial(server.status, cell), cell.reset_counters)
        controls.log.bound = {"cell": cell.config.cell.id} if neighbours else {}
        handlers.append(air_handlers(cell.medium, controls.log, lambda: server.seconds))
    for controls, own in zip(neighbours, handlers[1:], strict=True):
        service.join_cell(controls, own)
    service.ready(service.work, handlers[0], priority=service.config.air.priority)
    while service.turn(server.seconds):
        turn_at = time.monotonic() + _BUSY_SECONDS
        while time.monotonic() < turn_at:
            server.run_once(_IDLE_SECONDS)


def _emit(log: Logger, event: Event) -> None:
    log.emit(*event)
