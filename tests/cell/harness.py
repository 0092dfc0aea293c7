"""Whole cells in one process, with applications that check every byte."""

import itertools
import random

import numpy as np

from common.config.changes import edited
from common.config.load import checked
from common.link.link import Gap
from pncb.experiment.simulation import Simulation

BS = "basestation"


def cell(relays=((450, 0), (620, 0)), ues=((900, 0),), first_frame=0, **settings):
    """Settings are named as for --set, with __ for the dots."""
    tables = {"relay": _nodes("r", relays), "ue": _nodes("u", ues)}
    return Simulation(_with(checked(tables), settings), first_frame)


def change(sim, **settings):
    sim.reconfigure(_with(sim.config, settings))


def _nodes(prefix, positions):
    return [
        {"name": f"{prefix}{n}"} | ({"position": [float(p) for p in position]} if position else {})
        for n, position in enumerate(positions, 1)
    ]


def _with(config, settings):
    return edited(config, {key.replace("__", "."): value for key, value in settings.items()})


def plan(sim, ue="u1"):
    return sim.cores[BS].status()["plans"].get(ue, {})


class Flow:
    """Sends numbered messages without end, or those given, and checks what arrives."""

    def __init__(self, sim, sender, receiver, messages=None):
        self.sim, self.sender, self.receiver = sim, sender, receiver
        self._to_send, self._expected = itertools.tee(
            self._endless() if messages is None else messages
        )
        self.count = self.bytes = 0
        sim.pumps.append(self._pump)

    def _endless(self):
        rng = random.Random(f"{self.sender}{self.receiver}")
        while True:
            yield rng.randbytes(1400)

    def _pump(self, name):
        if name == self.sender:
            link = self.sim.link(name, self.receiver)
            for _ in range(min(50, (60_000 - link.counters["queued_bytes"]) // 1400)):
                if (message := next(self._to_send, None)) is not None:
                    assert link.send(message, self.sim.cores[name].slots_elapsed)
        if name == self.receiver:
            while (message := self.sim.link(name, self.sender).receive()) is not None:
                assert message is not Gap.GAP
                assert message == next(self._expected)
                self.count += 1
                self.bytes += len(message)


def both_ways(sim, ue="u1"):
    return [Flow(sim, BS, ue), Flow(sim, ue, BS)]


def rates_bps(sim, flows, seconds):
    before = [flow.bytes for flow in flows]
    sim.run(seconds)
    return np.array([8 * (f.bytes - b) / seconds for f, b in zip(flows, before, strict=True)])


def goodput_bps(sim, seconds=0.6):
    flows = both_ways(sim)
    sim.run(0.6)
    return rates_bps(sim, flows, seconds)
