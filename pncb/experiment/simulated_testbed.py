"""A simulated cell, with the processes that answer for it and the traffic that fills it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from weakref import WeakSet

import msgspec

from c_kernels.native import Samples
from common.config.schema import AIR, BASESTATION
from common.control.commands import Command, Reply
from common.errors import RunError, UsageError
from common.radio.interface import Window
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
from pncb.experiment.simulation import Simulation
from pncb.experiment.stream import CheckedStream
from pncb.experiment.testbed import Direction

_MESSAGE_BYTES = 500
#: No burst holds more: 48 tones of 8 bits in a symbol of 80 samples. A sender's queue is kept this
#: short so that it soon empties.
_QUEUE_BYTES_PER_SAMPLE = 0.6
_POLL_FRAMES = 10


class SimulatedTestbed:
    def __init__(self, load: ConfigLoader) -> None:
        self.config = config = load(None)
        if not config.ue:
            raise UsageError("a simulated cell needs at least one [[ue]]")
        self.roles = roles_of(config)
        self._sim = sim = Simulation(config)
        self._subscriptions: WeakSet[Subscription] = WeakSet()

        def controls(name: str) -> Controls:
            log = SubscribedLog(name, config.log.level, self._subscriptions)
            if core := sim.cores.get(name):
                log.frame = lambda: core.frame
            return Controls(config, name, self.roles[name], log, lambda: load(config))

        self._nodes = {name: SimulatedNode(sim, controls(name)) for name in config.nodes}
        self._air = SimulatedAir(sim, controls(AIR))
        self._processes: dict[str, SimulatedProcess] = {**self._nodes, AIR: self._air}
        self._streams: dict[Direction, CheckedStream] = {}
        self.saturated: list[Direction] = []
        #: A backlog is read only outside a count, so that it never counts as delivered.
        self._read: list[Direction] = []
        self._queue_bytes = _QUEUE_BYTES_PER_SAMPLE * config.frame_samples
        sim.on_event = lambda name, event: self._nodes[name].controls.log.emit(*event)
        sim.pumps.append(self._send)
        sim.watchers.append(self._after_step)

    @property
    def backlog_bytes(self) -> int:
        return sum(
            stream.in_flight_bytes
            for direction, stream in self._streams.items()
            if direction not in self.saturated and self._nodes[direction.ue].running
        )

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
        frames = round(seconds * self.config.sample_rate / self.config.frame_samples)
        last = basestation.frames_elapsed + frames

        def run_to(frame: int) -> None:
            self._sim.run(math.inf, lambda: basestation.frames_elapsed >= frame)

        while basestation.frames_elapsed < last and not (until and until()):
            run_to(min(basestation.frames_elapsed + _POLL_FRAMES, last))

    def check_access(self, directions: Sequence[Direction]) -> None:
        """Every link is within reach."""

    def saturate(self, directions: Sequence[Direction], run_seconds: float) -> None:
        for direction in directions:
            if direction not in self._streams:
                seed = f"{self.config.air.seed} {direction.ue} {direction.way}"
                self._streams[direction] = CheckedStream(direction, _MESSAGE_BYTES, seed)
            self._receive(direction)
        self.saturated = self._read = list(directions)

    def drain(self, seconds: float) -> None:
        self._read = list(self._streams)
        try:
            self.wait(seconds, lambda: not self.backlog_bytes)
        finally:
            self._read = self.saturated

    def end_run(self, drain: Callable[[], None]) -> None:
        """Time stands still between runs, so the traffic stays as it is for the next."""

    def close(self) -> None:
        for process in self._processes.values():
            if process.running:
                process.stop("done")

    def _lines(self, subscription: Subscription, timeout: float) -> Iterator[Reply]:
        def over() -> bool:
            talking = any(self._processes[name].running for name in subscription.names)
            return bool(subscription.lines) or not (talking and self._air.running)

        while self._sim.run(timeout, over) and subscription.lines:
            yield msgspec.json.decode(subscription.lines.popleft())

    def _send(self, name: str) -> None:
        for direction in self.saturated:
            if direction.sender == name:
                link, stream = self._sim.link(name, direction.receiver), self._streams[direction]
                queued_bytes, now = (
                    link.counters["queued_bytes"],
                    self._sim.cores[name].frames_elapsed,
                )
                while queued_bytes < self._queue_bytes and link.can_send:
                    link.send(message := stream.next_message(), now)
                    queued_bytes += len(message)

    def _after_step(self, name: str, window: Window, samples: Samples) -> None:
        for direction in self._read:
            if direction.receiver == name:
                self._receive(direction)
        self._nodes[name].after_step(window, samples)
        if self._subscriptions:
            for process in (self._nodes[name], self._air):
                process.controls.log_stats_if_due(self._sim.seconds)

    def _receive(self, direction: Direction) -> None:
        link = self._sim.link(direction.receiver, direction.sender)
        for message in iter(link.receive, None):
            self._streams[direction].check(message)
