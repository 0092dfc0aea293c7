"""What the three daemons share: their command line, their parts, and their commands.

A daemon's `__main__` imports `common.runtime.lean` before anything else, and calls `run_daemon`.
"""

import argparse
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from typing import Any, Literal, Protocol, cast

from msgspec import Struct
from msgspec.structs import asdict

from common.apps.addresses import check_addresses
from common.apps.ports import Ports
from common.config.changes import Change, draft
from common.config.convert import suggest
from common.config.schema import BASESTATION, Config
from common.control import commands
from common.control.commands import Reply
from common.control.peers import open_peers
from common.errors import UsageError, exit_status
from common.link.link import DataLink
from common.node.core import Core
from common.radio.drivers import check_radio, open_radio
from common.record.recorder import Recording
from common.runtime.loop import FrameLoop
from common.runtime.service import Service, add_service_arguments, run_service

Role = Literal["basestation", "relay", "ue"]
MakeCore = Callable[[Config, str], Core]

_PROGRAMS = {"basestation": "pncb-basestation", "relay": "pncb-relayd", "ue": "pncb-ue"}
#: The commands that change settings.
_EDITS = (
    *(commands.SetGains, commands.ForcePlan, commands.SetRate),
    *(commands.SetSelection, commands.SetStages, commands.SetStrategy),
)


class EndCore(Core, Protocol):
    """The core of the base station or a UE."""

    @property
    def links(self) -> Mapping[str, DataLink]: ...

    @property
    def frames_elapsed(self) -> int: ...


def run_daemon(role: Role, make_core: MakeCore, argv: Sequence[str] | None = None) -> int:
    """Return the exit status."""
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
        if args.check:
            make_core(config, name)

    def serve(service: Service) -> None:
        Daemon(service, make_core(service.config, name)).run()

    return exit_status(program, lambda: run_service(args, name, role, serve, check))


class Daemon:
    def __init__(self, service: Service, core: Core) -> None:
        config, name, log = service.config, service.name, service.log
        self._service, self._core = service, core
        log.frame = lambda: core.frame
        service.on_reconfigure = self._reconfigure
        # What can fail quickly is opened before the radio, which may take seconds.
        self._ports: Ports | None = None
        if service.role != "relay":
            self._ports = Ports(config, name, cast(EndCore, core).links, service.context)
            service.at_exit(self._ports.close)
        peers = open_peers(service.context, config, name, log)
        service.at_exit(peers.close)
        self._radio = open_radio(config, name)
        service.at_exit(self._radio.close)
        self._set_gains(None, None)
        self._first_gains = self._gains
        self._loop = FrameLoop(config, core, self._radio, peers, log, self._pump, self._deliver)
        service.at_exit(self._loop.recorder.close)
        service.before_stats = self._loop.flush

    def run(self) -> None:
        service, recorder = self._service, self._loop.recorder
        edits = [kind for kind in commands.COMMANDS_BY_ROLE[service.role] if kind in _EDITS]
        service.ready(
            self,
            {commands.Record: recorder.begin, **dict.fromkeys(edits, self._edit)},
            {commands.Record: self._prepare_recording, **dict.fromkeys(edits, self._draft)},
            priority=service.config.nodes[service.name].priority,
        )
        self._loop.run(service.turn)

    def status(self) -> dict[str, Any]:
        return self._loop.status() | self._gains | (self._ports.status() if self._ports else {})

    def reset_counters(self) -> None:
        self._loop.reset_counters()

    def _deliver(self) -> None:
        if self._ports:
            self._ports.deliver(cast(EndCore, self._core).frames_elapsed)

    def _pump(self) -> None:
        if self._ports:
            self._ports.pump(cast(EndCore, self._core).frames_elapsed)

    def _prepare_recording(self, command: commands.Record) -> Recording | None:
        return self._loop.recorder.prepare(self._service.config, self._service.name, command)

    def _reconfigure(self, config: Config) -> None:
        self._core.reconfigure(config)
        old, new = (c.radio_of(self._service.name) for c in (self._service.config, config))
        if old != new:
            gains = self._first_gains | _given(new)
            self._set_gains(gains["tx_gain_db"], gains["rx_gain_db"])

    def _set_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        tx_gain_db, rx_gain_db = self._radio.set_gains(tx_gain_db, rx_gain_db)
        self._gains = {"tx_gain_db": tx_gain_db, "rx_gain_db": rx_gain_db}

    def _draft(self, command: commands.Command) -> tuple[commands.Command, Change]:
        """On the control thread. A command's fields are named like the settings they change."""
        config, role, name = self._service.config, self._service.role, self._service.name
        table, values = "cell", _given(command)
        if isinstance(command, commands.SetGains):
            table = f"{name}.radio" if name == BASESTATION else f"{role}.{name}.radio"
        elif isinstance(command, commands.ForcePlan):
            names = [ue.name for ue in config.ue]
            if values and command.ue not in names:
                raise UsageError(f"name a UE of this cell; {suggest(command.ue or '', names)}")
            table = f"ue.{values.pop('ue', None)}"
            values = {key: None if value == "auto" else value for key, value in values.items()}
        return command, draft(config, {f"{table}.{key}": value for key, value in values.items()})

    def _edit(self, drafted: tuple[commands.Command, Change]) -> Reply:
        command, change = drafted
        self._service.adopt(change)
        if isinstance(command, commands.SetGains):
            return self._gains
        if isinstance(command, commands.ForcePlan):
            return self._plans(command.ue)
        return {key: getattr(self._service.config.cell, key) for key in asdict(command)}

    def _plans(self, ue: str | None) -> Reply:
        plans = self._core.status()["plans"]
        shown = [entry for entry in self._service.config.ue if ue in (None, entry.name)]
        return {
            "plans": {entry.name: plans[entry.name] for entry in shown if entry.name in plans},
            "forced": {
                entry.name: {"relay": entry.relay, "ma_mcs": entry.ma_mcs, "bc_mcs": entry.bc_mcs}
                for entry in shown
            },
        }


def _given(fields: Struct) -> dict[str, Any]:
    return {key: value for key, value in asdict(fields).items() if value is not None}
