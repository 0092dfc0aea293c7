"""A whole cell in one process: the real cores on the virtual air, with no sockets and no wall
clock. The same seed gives the same run."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from basestation.core import BaseStation
from c_kernels.native import Samples
from common.config.schema import AIR, BASESTATION, Config
from common.control.messages import Message
from common.link.link import DataLink
from common.link.seal import LinkKeys
from common.node.core import Event
from common.radio.interface import MAX_WINDOW_FRAMES, Burst, Window
from pncb.air.medium import Medium
from relayd.core import Relay
from ue.core import Ue

AnyCore = BaseStation | Relay | Ue


def drawn_keys(config: Config, rng: np.random.Generator) -> dict[str, dict[str, LinkKeys]]:
    """A simulation reads no key files. One host seldom has every secret, and real keys must never
    meet seeded randomness, which would repeat their sessions."""
    ends = [BASESTATION, *(ue.name for ue in config.ue)]
    keys: dict[str, dict[str, LinkKeys]] = {name: {} for name in ends}
    if config.is_keyed:
        from common.link.keyed import public_key_of

        secrets = {name: rng.bytes(32) for name in ends}
        for ue in ends[1:]:
            for name, peer in ((BASESTATION, ue), (ue, BASESTATION)):
                public = public_key_of(secrets[peer])
                keys[name][peer] = LinkKeys(name, secrets[name], peer, public, rng.bytes)
    return keys


class Simulation:
    def __init__(self, config: Config, first_frame: int = 0) -> None:
        self.config = config
        self.medium = Medium(config)
        self.cores: dict[str, AnyCore] = {}
        self.events: list[tuple[float, str, Event]] = []
        #: Gets each event with its node's name. Replace it where a long run would fill `events`.
        self.on_event: Callable[[str, Event], None] = self._keep_event
        self.late_bursts = 0
        #: Bursts and windows, as each node and the air count them.
        self.counts: dict[str, Counter[str]] = {name: Counter() for name in (*config.nodes, AIR)}
        #: Nodes that are cut off from the control network.
        self.partitioned: set[str] = set()
        #: Called before each step, with the node's name and its samples, which it may change.
        self.disturbers: list[Callable[[str, Samples], None]] = []
        #: Called with a node's name during each of its steps, as a daemon pumps its applications.
        self.pumps: list[Callable[[str], None]] = []
        #: Called with each burst as its sender queues it.
        self.taps: list[Callable[[str, Burst], None]] = []
        #: Called after each step, with the node's name and the samples that it was given.
        self.watchers: list[Callable[[str, Window, Samples], None]] = []
        #: What a core is told when it asks how long it has; infinite, as in lockstep.
        self.seconds_left = math.inf
        self._first_frame = first_frame
        self._rng = np.random.default_rng(config.air.seed)
        #: By end and peer. An end takes its own when it starts.
        self.keys = drawn_keys(config, self._rng)
        self._windows: dict[str, tuple[float, Window]] = {}
        self._samples = np.zeros(MAX_WINDOW_FRAMES * config.frame_samples, np.complex64)
        for name in config.nodes:
            self.start(name)

    @property
    def seconds(self) -> float:
        return self.medium.seconds

    def link(self, node: str, peer: str) -> DataLink:
        core = self.cores[node]
        assert not isinstance(core, Relay)
        return core.links[peer]

    def start(self, name: str) -> None:
        rng = np.random.default_rng(self._rng.integers(1 << 63))
        if name == BASESTATION:
            self.cores[name] = BaseStation(self.config, rng, self.keys[name], self._first_frame)
        elif any(relay.name == name for relay in self.config.relay):
            self.cores[name] = Relay(self.config, name)
        else:
            self.cores[name] = Ue(self.config, name, rng, self.keys[name])
        self.medium.join(name)
        self._listen(name, self.medium.now(name))

    def kill(self, name: str) -> None:
        del self.cores[name], self._windows[name]
        self.medium.leave(name)

    def reconfigure(self, config: Config) -> None:
        self.config = config
        for core in self.cores.values():
            core.reconfigure(config)

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Run for this much air time, or `until` holds; returns whether it did."""
        stop = self.seconds + seconds
        while self.seconds < stop and self._windows:
            if until():
                return True
            name = min(self._windows, key=lambda name: self._windows[name][0])
            window = self._windows[name][1]
            self._count(name, "windows")
            if self.medium.render(name, window, self._samples):
                self._count(name, "clipped_windows")
            for disturb in self.disturbers:
                disturb(name, self._samples)
            core = self.cores[name]
            core.step(self._samples, lambda _: self.seconds_left, partial(self._pump, name))
            self._empty_outbox(name)
            for watcher in self.watchers:
                watcher(name, window, self._samples)
            self._listen(name, window.end)
        return until()

    def flush(self, name: str) -> None:
        """Pass on the events that a node is still gathering."""
        self.cores[name].flush()
        self._empty_outbox(name)

    def _pump(self, name: str) -> None:
        for pump in self.pumps:
            pump(name)

    def _count(self, name: str, what: str) -> None:
        self.counts[name][what] += 1
        self.counts[AIR][what] += 1

    def _keep_event(self, name: str, event: Event) -> None:
        self.events.append((self.seconds, name, event))

    def _listen(self, name: str, now: int) -> None:
        window = self.cores[name].listen(now)
        self._windows[name] = self.medium.air_time(name, window.end), window

    def _empty_outbox(self, name: str) -> None:
        outbox = self.cores[name].outbox
        for burst in outbox.bursts:
            self._count(name, "bursts")
            if not self.medium.transmit(name, burst):
                self._count(name, "late_bursts")
                self.late_bursts += 1
            for tap in self.taps:
                tap(name, burst)
        for event in outbox.events:
            self.on_event(name, event)
        messages = outbox.messages.copy()
        for emptied in (outbox.bursts, outbox.messages, outbox.events):
            emptied.clear()
        for receiver, message in messages:
            self._deliver(name, receiver, message)

    def _deliver(self, sender: str, receiver: str, message: Message) -> None:
        if receiver in self.cores and not self.partitioned & {sender, receiver}:
            self.cores[receiver].on_message(sender, message)
            self._empty_outbox(receiver)
