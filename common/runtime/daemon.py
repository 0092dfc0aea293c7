"""What the three daemons share: their command line and their parts.

A daemon's `__main__` imports `common.runtime.lean` before anything else, and calls `run_daemon`.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, cast

from common.apps.addresses import check_addresses
from common.apps.data_socket import data_socket_name
from common.apps.ports import Ports
from common.config.convert import suggest
from common.config.schema import AIR, BASESTATION, Config
from common.control.peers import open_peers
from common.errors import UsageError, exit_status
from common.host.paths import check_run_dir
from common.node.core import Core, EndCore
from common.radio.air_wire import SOCKET_KIND
from common.radio.drivers import check_radio, open_radio
from common.radio.interface import CLOSE_SECONDS
from common.record.folder import check_folder
from common.runtime.loop import FrameLoop
from common.runtime.node_controls import NodeControls
from common.runtime.service import Service, add_service_arguments, run_service
from common.runtime.streams import fill_closed_streams

Role = Literal["basestation", "relay", "ue"]
MakeCore = Callable[[Config, str], Core]

_PROGRAMS = {"basestation": "pncb-basestation", "relay": "pncb-relayd", "ue": "pncb-ue"}


def run_daemon(role: Role, make_core: MakeCore, argv: Sequence[str] | None = None) -> int:
    """Return the exit status."""
    fill_closed_streams()
    program = _PROGRAMS[role]
    parser = argparse.ArgumentParser(prog=program, description=f"Run the {role} of a PNC cell.")
    parser.add_argument("--version", action="version", version=f"{program} {version('pncb')}")
    add_service_arguments(parser)
    if role != "basestation":
        parser.add_argument("--name", required=True, help=f"which [[{role}]] of the cell file")
    args = parser.parse_args(argv)
    name = getattr(args, "name", BASESTATION)

    def check(config: Config) -> None:
        names = [node.name for node in (config.relay if role == "relay" else config.ue)]
        if role != "basestation" and name not in names:
            raise UsageError(f"{args.config} has no {role} named {name!r}; {suggest(name, names)}")
        check_addresses(config)
        check_radio(config, name)
        check_run_dir(config, _local_sockets(config, role, name))
        if args.check:
            make_core(config, name)
            _warn_of_record_dir(config)

    def serve(service: Service) -> None:
        Daemon(service, make_core(service.config, name)).run()

    return exit_status(program, lambda: run_service(args, name, role, serve, check))


def _warn_of_record_dir(config: Config) -> None:
    """A node starts all the same, and refuses only the `record` command."""
    try:
        if config.record.dir:
            check_folder(Path(config.record.dir))
    except UsageError as error:
        print(f"warning: {error}", file=sys.stderr)


def _local_sockets(config: Config, role: Role, name: str) -> list[tuple[str, str]]:
    """The name and kind of each that a node opens or connects to, beyond those of every process."""
    far_ends = {"basestation": [ue.name for ue in config.ue], "relay": [], "ue": [BASESTATION]}
    sockets = [(data_socket_name(name, peer), "receive") for peer in far_ends[role]]
    if not config.basestation.address:
        sockets.append((BASESTATION, "peers"))
    if config.radio_of(name).driver != "uhd":
        sockets.append((AIR, SOCKET_KIND))
    return sockets


class Daemon:
    def __init__(self, service: Service, core: Core) -> None:
        config, name, log = service.config, service.name, service.log
        self._service, self._core = service, core
        log.frame = lambda: core.frame
        # What can fail quickly is opened before the radio, which may take seconds.
        self._ports: Ports | None = None
        if service.role != "relay":
            self._ports = Ports(config, name, cast(EndCore, core).links, service.context)
            service.at_exit(self._ports.close)
        peers = open_peers(service.context, config, name, log)
        service.at_exit(peers.close)
        radio = open_radio(config, name)
        service.at_exit(radio.close, CLOSE_SECONDS)
        self._loop = FrameLoop(config, core, radio, peers, log, self._pump, service.timeline)
        self._controls = NodeControls(service, core, radio.set_gains, self._loop)
        service.at_exit(self._loop.recorder.close)

    def run(self) -> None:
        service, controls = self._service, self._controls
        priority = service.config.nodes[service.name].priority
        service.ready(self, controls.handlers(), controls.preparers(), priority)
        self._loop.run(service.turn)

    def status(self) -> dict[str, Any]:
        return self._controls.status() | (self._ports.status() if self._ports else {})

    def reset_counters(self) -> None:
        self._controls.reset_counters()

    def _pump(self) -> None:
        if self._ports and (traffic := self._controls.traffic):
            traffic.pump(self._loop.present)
            self._ports.pump(cast(EndCore, self._core).slots_elapsed, traffic.receive_ip)
