"""What a simulated node has in place of a radio and the control network."""

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from c_kernels.native import Samples
from common.config.schema import AIR, BASESTATION
from common.control.messages import Message
from common.radio.interface import Burst, NoSamples, RadioEvent, Window

if TYPE_CHECKING:
    from pncb.experiment.simulation import Simulation


class SimulatedRadio:
    """It never waits: the simulation calls on it once its time has come."""

    def __init__(self, sim: "Simulation", name: str) -> None:
        self._sim, self._name, self._medium = sim, name, sim.medium
        self.now = sim.medium.now(name)
        self._events: list[RadioEvent] = []

    def receive(self, window: Window, pause_at: int | None = None) -> Samples | NoSamples:
        sim, name = self._sim, self._name
        if pause_at is not None and pause_at < window.end:
            self._medium.advance_to(self._medium.air_time(name, pause_at))
            return NoSamples.PAUSED
        self._count("windows")
        if self._medium.render(name, window, sim.samples):
            self._count("clipped_windows")
            self._events.append(RadioEvent("clipped", window.origin))
        for disturb in sim.disturbers:
            disturb(name, sim.samples)
        self.now = window.end
        return sim.samples

    def transmit(self, burst: Burst) -> None:
        self._count("bursts")
        if not self._medium.transmit(self._name, burst):
            self._count("late_bursts")
            self._events.append(RadioEvent("late", burst.time))
        for tap in self._sim.taps:
            tap(self._name, burst)

    def seconds_until(self, time: int) -> float:
        return self._sim.seconds_left

    def events(self) -> list[RadioEvent]:
        events, self._events = self._events, []
        return events

    def set_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> tuple[float, float]:
        return self._medium.set_gains(self._name, tx_gain_db, rx_gain_db)

    def close(self) -> None:
        self._medium.leave(self._name)

    def _count(self, what: str) -> None:
        self._sim.counts[self._name][what] += 1
        self._sim.counts[AIR][what] += 1


class SimulatedPeers:
    def __init__(self, sim: "Simulation", name: str) -> None:
        self._sim, self._name = sim, name
        #: When each arrives, in air time, and from whom.
        self.inbox: deque[tuple[float, str, Message]] = deque()

    def receive(self, deliver: Callable[[str, Message], None]) -> None:
        while self.inbox and self.inbox[0][0] <= self._sim.seconds:
            deliver(*self.inbox.popleft()[1:])

    def send(self, to: str, message: Message) -> None:
        self._sim.post(self._name, to, message)

    def status(self) -> dict[str, Any]:
        """The base station is every other node's only peer."""
        is_hub = self._name == BASESTATION
        peers = [name for name in self._sim.cores if (name == BASESTATION) != is_hub]
        return {"peers": sorted(peers), "refused_peers": {}}
