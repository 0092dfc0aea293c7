"""What the commands of a node do, beyond those of every process."""

from collections.abc import Callable
from typing import Any, Protocol, cast

from msgspec import Struct
from msgspec.structs import asdict

from common.config.changes import Change, draft
from common.config.convert import suggest
from common.config.schema import BASESTATION, Config
from common.control import commands
from common.control.commands import Reply
from common.errors import UsageError
from common.node.core import Core, EndCore
from common.record.recorder import Recording
from common.runtime.controls import Controls, Handlers, Preparers
from common.runtime.loop import FrameLoop
from common.traffic.engine import TrafficEngine

#: The commands that change settings.
_EDITS = (
    *(commands.SetGains, commands.ForcePlan, commands.SetRate),
    *(commands.SetScheduler, commands.SetSelection, commands.SetStages, commands.SetStrategy),
)

#: As `Radio.set_gains`.
GainSetter = Callable[[float | None, float | None], tuple[float, float]]


class RelayCore(Core, Protocol):
    def snapshot(self, ue: str) -> list[dict[str, Any]]: ...


class BaseStationCore(Core, Protocol):
    def grid(self) -> list[dict[str, Any]]: ...


class NodeControls:
    def __init__(
        self, controls: Controls, core: Core, set_gains: GainSetter, loop: FrameLoop
    ) -> None:
        self._controls, self._core = controls, core
        self._loop, self._recorder = loop, loop.recorder
        #: Only an end has one. Its owner pumps it.
        self.traffic: TrafficEngine | None = None
        if controls.role != "relay":
            sample_rate = controls.config.sample_rate
            self.traffic = TrafficEngine(cast(EndCore, core), sample_rate, controls.log_stats)
        self._set_radio_gains = set_gains
        self._edits = [kind for kind in commands.COMMANDS_BY_ROLE[controls.role] if kind in _EDITS]
        self._set_gains(None, None)
        self._first_gains = self.gains
        controls.on_reconfigure, controls.before_stats = self._reconfigure, loop.flush

    def status(self) -> dict[str, Any]:
        return self._loop.status() | self.gains | (self.traffic.status() if self.traffic else {})

    def reset_counters(self) -> None:
        self._loop.reset_counters()
        if self.traffic:
            self.traffic.reset_counters()

    def handlers(self) -> Handlers:
        handlers: Handlers = {commands.Record: self._recorder.begin}
        if self.traffic:
            handlers |= self.traffic.handlers()
        else:
            handlers[commands.Snapshot] = self._snapshot
        if self._controls.name == BASESTATION:
            handlers[commands.Grid] = self._grid
        return handlers | dict.fromkeys(self._edits, self._edit)

    def preparers(self) -> Preparers:
        return {commands.Record: self._prepare_recording, **dict.fromkeys(self._edits, self._draft)}

    def _prepare_recording(self, command: commands.Record) -> Recording | None:
        return self._recorder.prepare(self._controls.config, self._controls.name, command)

    def _snapshot(self, command: commands.Snapshot) -> Reply:
        return {"bursts": cast(RelayCore, self._core).snapshot(command.ue)}

    def _grid(self, _: commands.Grid) -> Reply:
        return {"grants": cast(BaseStationCore, self._core).grid()}

    def _reconfigure(self, config: Config) -> None:
        self._core.reconfigure(config)
        old, new = (c.radio_of(self._controls.name) for c in (self._controls.config, config))
        if old != new:
            gains = self._first_gains | _given(new)
            self._set_gains(gains["tx_gain_db"], gains["rx_gain_db"])

    def _set_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        tx_gain_db, rx_gain_db = self._set_radio_gains(tx_gain_db, rx_gain_db)
        self.gains = {"tx_gain_db": tx_gain_db, "rx_gain_db": rx_gain_db}

    def _draft(self, command: commands.Command) -> tuple[commands.Command, Change]:
        """On the control thread. A command's fields are named like the settings they change."""
        config, role, name = self._controls.config, self._controls.role, self._controls.name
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
        self._controls.adopt(change)
        if isinstance(command, commands.SetGains):
            return self.gains
        if isinstance(command, commands.ForcePlan):
            return self._plans(command.ue)
        return {key: getattr(self._controls.config.cell, key) for key in asdict(command)}

    def _plans(self, ue: str | None) -> Reply:
        plans = self._core.status()["plans"]
        shown = [entry for entry in self._controls.config.ue if ue in (None, entry.name)]
        return {
            "plans": {entry.name: plans[entry.name] for entry in shown if entry.name in plans},
            "forced": {
                entry.name: {"relay": entry.relay, "ma_mcs": entry.ma_mcs, "bc_mcs": entry.bc_mcs}
                for entry in shown
            },
        }


def _given(fields: Struct) -> dict[str, Any]:
    return {key: value for key, value in asdict(fields).items() if value is not None}
