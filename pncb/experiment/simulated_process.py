"""The processes of a simulated cell: they answer commands with the daemons' own code."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from common.config.schema import AIR, LogLevel
from common.control import commands
from common.control.commands import Command, Reply, by_name, parse_command
from common.encoding import to_json
from common.errors import RunError, UsageError
from common.host.logs import Log, log_line
from common.runtime.controls import Controls
from common.runtime.node_controls import NodeControls
from pncb.air.handlers import air_handlers
from pncb.air.served_cell import COUNTERS
from pncb.experiment.simulation import Simulation
from relayd.core import Relay

_MAX_UNREAD_LINES = 100_000
#: What a daemon reads from its host, which would differ from run to run.
_NO_USAGE = dict.fromkeys(("cpu_seconds", "rss_mb", "peak_rss_mb"))


@dataclass(eq=False)
class Subscription:
    names: list[str]
    prefix: str
    lines: deque[bytes] = field(default_factory=lambda: deque(maxlen=_MAX_UNREAD_LINES))


class SubscribedLog(Log):
    """Lines go to those who subscribe, and cost next to nothing otherwise."""

    def __init__(self, node: str, level: LogLevel, subscriptions: Iterable[Subscription]) -> None:
        self.level = level
        self.frame: Callable[[], int | None] = lambda: None
        self._node, self._subscriptions = node, subscriptions

    @property
    def drops(self) -> int:
        return 0

    def write(self, level: LogLevel, event: str, fields: dict[str, Any]) -> None:
        if level == "error":  # Such as a plug-in's, of which a script must learn without a log.
            details = ", ".join(f"{k}={v}" for k, v in fields.items() if k != "traceback")
            warnings.warn(f"{self._node}: {event}: {details}", RuntimeWarning, stacklevel=1)
        for subscription in self._subscriptions:
            if self._node in subscription.names and event.startswith(subscription.prefix):
                line = log_line(self._node, self.frame(), level, event, fields)
                subscription.lines.append(to_json(line))


class SimulatedProcess:
    def __init__(self, sim: Simulation, controls: Controls) -> None:
        self.controls, self.running = controls, True
        self._sim = sim
        self._handlers = controls.handlers() | {commands.Stop: lambda _: self.stop("command")}
        self._preparers = controls.preparers()

    def answer(self, command: Command) -> Reply:
        """Both pass through JSON, so they are checked and shaped as on a socket."""
        if not self.running:
            return {"ok": False, "error": "not running: it has been stopped"}
        try:
            command = parse_command(to_json(command), by_name(self._handlers))
            prepare = self._preparers.get(type(command))
            handle = self._handlers[type(command)]
            reply = {"ok": True, **(handle(prepare(command) if prepare else command) or {})}
        except (UsageError, RunError, OSError) as error:
            reply = commands.refusal(error)
        plain: Reply = msgspec.json.decode(to_json(reply))
        return plain

    def stop(self, reason: str) -> None:
        self.controls.log_stats()
        self.controls.log.always("stopped", reason=reason)
        self.running = False


class SimulatedNode(SimulatedProcess):
    def __init__(self, sim: Simulation, controls: Controls) -> None:
        super().__init__(sim, controls)
        self._name = name = controls.name
        self._core, self._loop = sim.cores[name], sim.loops[name]
        self._node = NodeControls(controls, self._core, sim.radios[name].set_gains, self._loop)
        self._handlers |= self._node.handlers()
        self._preparers |= self._node.preparers()
        controls.work = self
        self.pump()

    def answer(self, command: Command) -> Reply:
        reply = super().answer(command)
        self.await_recording()
        return reply

    def await_recording(self) -> None:
        """Wait for the file of one that has just ended."""
        if not self._loop.recorder.recording:
            self._loop.recorder.close()

    def pump(self) -> None:
        if (traffic := self._node.traffic) and not isinstance(self._core, Relay):
            traffic.pump(self._loop.present)
            for link in self._core.links.values():
                link.advance(self._core.slots_elapsed)
                traffic.receive_ip(link)

    def status(self) -> dict[str, Any]:
        status = self._node.status()
        ports = {"tun": None, "undeliverable_packets": 0, "refused_messages": 0}
        return {
            **status,
            "clock": "lockstep",
            "waiting_for_radio": False,
            "frame_time_us": dict.fromkeys(status["frame_time_us"]),
            **(ports if self._node.traffic else {}),
            **_NO_USAGE,
        }

    def reset_counters(self) -> None:
        self._node.reset_counters()

    def stop(self, reason: str) -> None:
        self._loop.recorder.close()
        super().stop(reason)
        self._sim.kill(self._name)


class SimulatedAir(SimulatedProcess):
    def __init__(self, sim: Simulation, controls: Controls) -> None:
        super().__init__(sim, controls)
        self._handlers |= air_handlers(sim.medium, controls.log, lambda: sim.seconds)
        controls.work = self

    def status(self) -> dict[str, Any]:
        sim = self._sim
        return {
            "frames": int(sim.seconds * 1e3 / sim.config.cell.frame_ms),
            "air_seconds": sim.seconds,
            "clock": "lockstep",
            "nodes": sorted(sim.cores),
            "passed_over": [],
            "positions": sim.medium.positions,
            "keeping_up": True,
            **{key: sim.counts[AIR][key] for key in COUNTERS},
            **sim.medium.neighbourhood(),
            **_NO_USAGE,
        }

    def reset_counters(self) -> None:
        self._sim.counts[AIR].clear()
        self._sim.medium.reset_interference()
