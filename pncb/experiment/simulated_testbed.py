"""A simulated cell, with the processes that answer for it."""

import math
from collections.abc import Callable, Iterable, Iterator
from weakref import WeakSet

import msgspec

from common.config.convert import suggest
from common.config.schema import AIR, BASESTATION
from common.control.commands import Command, Reply
from common.errors import RunError, UsageError
from common.runtime.controls import Controls
from pncb.ctl.remote import roles_of
from pncb.experiment.settings import ConfigLoader
from pncb.experiment.simulated_process import (
    SimulatedAir,
    SimulatedNode,
    SimulatedProcess,
    SubscribedLog,
    Subscription,
)
from pncb.experiment.simulation import SharedAir, Simulation

_POLL_FRAMES = 10


class SimulatedTestbed:
    def __init__(self, load: ConfigLoader, air: SharedAir | None = None) -> None:
        config = load(None)
        if not config.ue:
            raise UsageError("a simulated cell needs at least one [[ue]]")
        self.config, self._load = config, load
        self.roles = roles_of(config)
        self.owner = 0
        self.lease_seconds: float | None = None
        self.while_waiting: Callable[[], None] = lambda: None
        self._subscriptions: WeakSet[Subscription] = WeakSet()
        self._logs = {
            name: SubscribedLog(name, config.log.level, self._subscriptions) for name in self.roles
        }
        self._sim = sim = Simulation(config, logs=self._logs, air=air)
        self._nodes = {name: SimulatedNode(sim, self._controls(name)) for name in config.nodes}
        self._air = SimulatedAir(sim, self._controls(AIR))
        self._processes: dict[str, SimulatedProcess] = {**self._nodes, AIR: self._air}
        sim.pumps.append(lambda name: self._nodes[name].pump())
        sim.watchers.append(self._after_turn)

    def is_running(self, name: str) -> bool:
        return self._processes[name].running

    def start(self, name: str) -> None:
        """Start a node that was stopped, from its settings."""
        if name not in self._nodes:
            raise UsageError(f"the cell has no node {name!r}; {suggest(name, self._nodes)}")
        if self._nodes[name].running:
            raise UsageError(f"{name} is already running")
        self._sim.start(name)
        self._processes[name] = self._nodes[name] = SimulatedNode(self._sim, self._controls(name))

    def ask(self, names: Iterable[str], command: Command) -> dict[str, Reply]:
        return {name: self._processes[name].answer(command) for name in names}

    def events(self, names: list[str], prefix: str, timeout: float | None) -> Iterator[Reply]:
        subscription = Subscription(names, prefix)
        self._subscriptions.add(subscription)
        return self._lines(subscription, math.inf if timeout is None else timeout)

    def wait(self, seconds: float, until: Callable[[], bool] | None = None) -> None:
        """In whole frames of the base station, whose clock times a run."""
        if not self._air.running:
            raise RunError("air time stands still: the air has been stopped")
        basestation = self._sim.cores[BASESTATION]
        slots_a_frame = self.config.slots_per_counted_frame
        frames = round(seconds / self.config.slot_seconds / slots_a_frame)
        last = basestation.slots_elapsed + frames * slots_a_frame

        def run_to(slot: int) -> None:
            self._sim.run(math.inf, lambda: basestation.slots_elapsed >= slot)

        while basestation.slots_elapsed < last and not (until and until()):
            run_to(
                min(basestation.slots_elapsed + _POLL_FRAMES * self.config.slots_per_frame, last)
            )

    def close(self) -> None:
        for process in self._processes.values():
            if process.running:
                process.stop("done")

    def _controls(self, name: str) -> Controls:
        config, log = self.config, self._logs[name]
        if core := self._sim.cores.get(name):
            log.frame = lambda: core.frame
        return Controls(config, name, self.roles[name], log, lambda: self._load(config))

    def _lines(self, subscription: Subscription, timeout: float) -> Iterator[Reply]:
        def over() -> bool:
            talking = any(self._processes[name].running for name in subscription.names)
            return bool(subscription.lines) or not (talking and self._air.running)

        while self._sim.run(timeout, over) and subscription.lines:
            yield msgspec.json.decode(subscription.lines.popleft())

    def _after_turn(self, name: str) -> None:
        self._nodes[name].await_recording()
        for process in (self._nodes[name], self._air):
            process.controls.log_stats_if_due(self._sim.seconds)
