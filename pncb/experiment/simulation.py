"""Whole cells in one process: the daemons' cores and frame loop on the virtual air, with no
sockets and no wall clock. The same seed gives the same run."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from basestation.core import BaseStation
from c_kernels.native import Samples
from common.config.schema import AIR, BASESTATION, Config, LogLevel
from common.control.messages import Message
from common.events import Event
from common.host.logs import Log
from common.link.link import DataLink
from common.link.seal import LinkKeys
from common.radio.interface import MAX_WINDOW_FRAMES, Burst
from common.runtime.loop import FrameLoop
from pncb.air.medium import shared_media
from pncb.experiment.simulated_io import SimulatedPeers, SimulatedRadio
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


class _KeptLog(Log):
    def __init__(self, sim: "Simulation", name: str) -> None:
        self.level, self._sim, self._name = "debug", sim, name

    @property
    def drops(self) -> int:
        return 0

    def write(self, level: LogLevel, event: str, fields: dict[str, Any]) -> None:
        self._sim.events.append((self._sim.seconds, self._name, Event(level, event, fields)))


class SharedAir:
    """What the simulations of cells on one air have in common."""

    def __init__(self, configs: Sequence[Config]) -> None:
        ids = [config.cell.id for config in configs]
        self.media = dict(zip(ids, shared_media(configs), strict=True))
        #: The air time of each node's next turn.
        self.wakes_at: dict[tuple[Simulation, str], float] = {}


class Simulation:
    """Of one cell."""

    def __init__(
        self,
        config: Config,
        first_frame: int = 0,
        logs: Mapping[str, Log] | None = None,
        air: SharedAir | None = None,
    ) -> None:
        """Without `logs`, every event is kept in `events`. Without an `air`, the cell is alone."""
        air = air or SharedAir([config])
        self.config = config
        self.medium, self._wakes_at = air.media[config.cell.id], air.wakes_at
        self.cores: dict[str, AnyCore] = {}
        self.loops: dict[str, FrameLoop] = {}
        self.radios: dict[str, SimulatedRadio] = {}
        self.events: list[tuple[float, str, Event]] = []
        #: Bursts and windows, of each node and of the air.
        self.counts: dict[str, Counter[str]] = {name: Counter() for name in (*config.nodes, AIR)}
        #: Nodes that are cut off from the control network.
        self.partitioned: set[str] = set()
        #: Called before each step, with the node's name and its samples, which it may change.
        self.disturbers: list[Callable[[str, Samples], None]] = []
        #: Called with a node's name whenever a daemon would pump its applications.
        self.pumps: list[Callable[[str], None]] = []
        #: Called with each burst as its sender queues it.
        self.taps: list[Callable[[str, Burst], None]] = []
        #: Called with a node's name after each turn of its loop.
        self.watchers: list[Callable[[str], None]] = []
        #: What a core is told when it asks how long it has; infinite, as in lockstep.
        self.seconds_left = math.inf
        #: The one buffer that all radios receive into.
        self.samples = np.zeros(MAX_WINDOW_FRAMES * config.frame_samples, np.complex64)
        self._logs = logs or {name: _KeptLog(self, name) for name in config.nodes}
        self._first_frame = first_frame
        self._rng = np.random.default_rng([config.air.seed, config.cell.id])
        #: By end and peer. An end takes its own when it starts.
        self.keys = drawn_keys(config, self._rng)
        self._peers: dict[str, SimulatedPeers] = {}
        for name in config.nodes:
            self.start(name)

    @property
    def seconds(self) -> float:
        return self.medium.seconds

    @property
    def late_bursts(self) -> int:
        return self.counts[AIR]["late_bursts"]

    def link(self, node: str, peer: str) -> DataLink:
        core = self.cores[node]
        assert not isinstance(core, Relay)
        return core.links[peer]

    def start(self, name: str) -> None:
        rng = np.random.default_rng(self._rng.integers(1 << 63))
        core: AnyCore
        if name == BASESTATION:
            core = BaseStation(self.config, rng, self.keys[name], self._first_frame)
        elif any(relay.name == name for relay in self.config.relay):
            core = Relay(self.config, name)
        else:
            core = Ue(self.config, name, rng, self.keys[name])
        self.medium.join(name)
        radio, peers = SimulatedRadio(self, name), SimulatedPeers(self, name)
        self.cores[name], self.radios[name], self._peers[name] = core, radio, peers
        pump = partial(self._pump, name)
        self.loops[name] = FrameLoop(self.config, core, radio, peers, self._logs[name], pump)
        self._listen(name)

    def kill(self, name: str) -> None:
        self.radios.pop(name).close()
        del self.cores[name], self.loops[name], self._peers[name], self._wakes_at[self, name]

    def reconfigure(self, config: Config) -> None:
        self.config = config
        for core in self.cores.values():
            core.reconfigure(config)

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Run every cell on the air for so long, or `until` holds; returns whether it did."""
        stop = self.seconds + seconds
        while self.seconds < stop and self._wakes_at:
            if until():
                return True
            cell, name = min(self._wakes_at.items(), key=itemgetter(1))[0]
            cell._take_turn(name)
        return until()

    def post(self, sender: str, receiver: str, message: Message) -> None:
        """It is read when it has arrived and the receiver's loop next looks."""
        if receiver in self.cores and not self.partitioned & {sender, receiver}:
            arrival_seconds = self.seconds + self.config.air.control_delay_ms / 1e3
            self._peers[receiver].inbox.append((arrival_seconds, sender, message))

    def _take_turn(self, name: str) -> None:
        self.loops[name].receive()
        for watcher in self.watchers:
            watcher(name)
        self._listen(name)

    def _pump(self, name: str) -> None:
        for pump in self.pumps:
            pump(name)

    def _listen(self, name: str) -> None:
        end, last_call = self.loops[name].listen().end, self.cores[name].last_call
        wakes_at = end if last_call is None else min(end, last_call)
        self._wakes_at[self, name] = self.medium.air_time(name, wakes_at)
