"""Deals faults to a running cell, one at a time, and notes what follows."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from random import Random
from typing import NamedTuple

from common.config.changes import edited
from common.config.schema import AIR, BASESTATION
from common.mac.layout import code_for
from pncb.ctl.diagnosis import stale_plans
from pncb.results.summary import Status
from pncb.soak import faults
from pncb.soak.memory import Life
from pncb.soak.rig import SoakRig
from pncb.soak.scenes import Scene, scenes

_READING_SECONDS = 2.0
#: In air time: how long a fault waits for a repair to interrupt.
_AMBUSH_SECONDS = 1.5
#: And for its scene to take effect.
_STAGING_SECONDS = 3.0


class Fault(NamedTuple):
    kind: str
    process: str | None
    inflict: Callable[[], None]


class Recovery(NamedTuple):
    """From the end of a fault until messages arrive both ways."""

    at_seconds: float
    kind: str
    process: str | None
    air_seconds: float
    wall_seconds: float
    #: Of the plans, and in the soft buffers, just before the fault.
    strategies: list[str]
    codes: list[str]
    soft_buffer_bytes: int
    #: The setting then, whether every UE had a plan made for it, and the UEs that followed a relay.
    strategy: str
    is_in_force: bool
    hidden: list[str]
    #: Whether the plans were for parts of the band.
    is_shared: bool


class Soak:
    def __init__(self, rig: SoakRig, seed: int) -> None:
        self.recoveries: list[Recovery] = []
        self.air_seconds = 0.0
        #: The most that any end was seen to keep for repairs.
        self.soft_buffer_bytes = 0
        #: The fault that was dealt last.
        self.fault: Fault | None = None
        self._rig, self._rng = rig, Random(seed)
        self._names = [AIR, *rig.cell.config.nodes]
        self._lives: dict[object, Life] = {}

    @property
    def lives(self) -> list[Life]:
        return list(self._lives.values())

    def run(self, seconds: float, count: int) -> Iterator[Recovery]:
        """Each process is spared from kills for one half of the run, while others are not. So it
        has one long life, in which it also sees its peers come and go."""
        self._rig.await_service()
        script = scenes(self._rig.strategies, self._rig.cell.config.cell.mcs)
        for half, mortal in enumerate((self._names[1::2], self._names[::2])):
            deck = self._deck(mortal)
            for turn in range(half * count // 2, (half + 1) * count // 2):
                self._stage(next(script))
                self._idle_until(seconds * (turn + 0.5) / count)
                self.fault = next(deck)
                self.recoveries.append(self._suffer(self.fault))
                yield self.recoveries[-1]
        self._idle_until(seconds)
        self._rig.await_service()

    def _deck(self, mortal: list[str]) -> Iterator[Fault]:
        """Shuffled like cards, so that every kind comes before any comes twice."""
        rig, rng = self._rig, self._rng
        cards = [Fault(f.__name__, None, partial(f, rig, rng)) for f in faults.OF_THE_CELL]
        for harm, names in ((faults.kill, 2 * mortal), (faults.freeze, self._names)):
            cards += [Fault(harm.__name__, name, partial(harm, rig, rng, name)) for name in names]
        while True:
            yield from rng.sample(cards, len(cards))

    def _stage(self, scene: Scene) -> None:
        rig, ues = self._rig, self._rig.cell.config.ue
        rig.cell.client.strategy(scene.strategy)
        rig.cell.client.rate(scene.mcs)
        rig.hide(scene.is_hidden)
        config = edited(rig.cell.config, {"cell.mcs": scene.mcs})
        codes = {ue.name: code_for(config, ue).name for ue in ues}

        def is_staged() -> bool:
            station = rig.status(BASESTATION)
            return (
                self._is_in_force(station)
                and codes == {ue: plan["code"] for ue, plan in station["plans"].items()}
                and (not scene.is_hidden or ues[0].name in rig.hidden_ues())
            )

        rig.run_until(is_staged, _STAGING_SECONDS)
        rig.await_service()

    def _is_in_force(self, station: Status) -> bool:
        has_all_plans = len(station["plans"]) == len(self._rig.cell.config.ue)
        return has_all_plans and not any(stale_plans(station))

    def _suffer(self, fault: Fault) -> Recovery:
        rig = self._rig
        soft_bytes = self._await_repair()
        station, hidden, began = rig.status(BASESTATION), rig.hidden_ues(), rig.air_seconds()
        plans = station["plans"].values()
        fault.inflict()
        ended_wall, ended = time.monotonic(), rig.air_seconds()
        if fault.process:
            rig.status(fault.process)  # Another relay may serve, but this one must be back too.
        rig.await_service()
        air_seconds, wall_seconds = rig.air_seconds() - ended, time.monotonic() - ended_wall
        return Recovery(
            round(began, 2),
            fault.kind,
            fault.process,
            round(air_seconds, 2),
            round(wall_seconds, 2),
            sorted({plan["strategy"] for plan in plans}),
            sorted({plan["code"] for plan in plans}),
            soft_bytes,
            station["strategy"],
            self._is_in_force(station),
            hidden,
            any(plan["band_share"] < 1 for plan in plans),
        )

    def _await_repair(self) -> int:
        """Returns the bytes of soft values that an end then holds: none if no block was lost."""
        soft_bytes = 0

        def is_repairing() -> bool:
            nonlocal soft_bytes
            soft_bytes = self._read_soft_buffers()
            return soft_bytes > 0

        self._rig.run_until(is_repairing, _AMBUSH_SECONDS)
        return soft_bytes

    def _read_soft_buffers(self) -> int:
        ends = (BASESTATION, *(ue.name for ue in self._rig.cell.config.ue))
        most: int = max(self._rig.status(name)["soft_buffer_bytes"] for name in ends)
        self.soft_buffer_bytes = max(self.soft_buffer_bytes, most)
        return most

    def _idle_until(self, seconds: float) -> None:
        self._read_memory()
        while self.air_seconds < seconds:
            self._rig.run_for(min(seconds - self.air_seconds, _READING_SECONDS))
            self._read_memory()

    def _read_memory(self) -> None:
        now = self.air_seconds = self._rig.air_seconds()
        self._read_soft_buffers()
        for name in self._names:
            life = self._lives.setdefault(self._rig.cell.process(name), Life(name, round(now, 1)))
            life.add(now, self._rig.status(name)["rss_mb"])
