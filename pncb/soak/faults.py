"""The faults. Each does its harm, lets it last, and returns as soon as it has ended."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from random import Random

from common.config.schema import BASESTATION
from common.control.peers import SILENCE_SECONDS
from common.host.paths import socket_path
from pncb.air.clocks import PATIENCE_SECONDS
from pncb.soak.rig import SoakRig


def kill(rig: SoakRig, rng: Random, name: str) -> None:
    rig.kill(name)
    rig.pause(rng.uniform(0, 1))
    rig.cell.start(name)


def freeze(rig: SoakRig, rng: Random, name: str) -> None:
    """Half the time, for long enough that the air and the peers give the process up."""
    with _frozen(rig, name):
        rig.pause(rng.choice([0.2, PATIENCE_SECONDS + 1]))


def partition(rig: SoakRig, rng: Random) -> None:
    """Hide the base station's socket, and silence it until every node has hung up."""
    path = socket_path(rig.cell.config, BASESTATION, "peers")
    hidden = path.rename(path.with_suffix(".hidden"))
    try:
        with _frozen(rig, BASESTATION):
            rig.pause(SILENCE_SECONDS + 1)
        rig.await_that(lambda: not rig.status(BASESTATION)["peers"], "the partition")
        rig.run_for(rng.uniform(0, 2))
        rig.await_service()
    finally:
        hidden.rename(path)


def burst_loss(rig: SoakRig, rng: Random) -> None:
    _lose(rig, rng.uniform(0.1, 0.6), rng.uniform(0.5, 3))


def blackout(rig: SoakRig, rng: Random) -> None:
    """No beacon either, so that the nodes lose the cell's time."""
    _lose(rig, 1.0, rng.uniform(0.1, 3))


def move(rig: SoakRig, rng: Random) -> None:
    """To a place between half and all of its first distance from the base station."""
    ue = rng.choice(rig.cell.config.ue)
    x, y = ue.position or (0.0, 0.0)
    share = rng.uniform(0.5, 1)
    rig.cell.client.move(ue.name, share * x, share * y)


def strategy(rig: SoakRig, rng: Random) -> None:
    current = rig.status(BASESTATION)["strategy"]
    rig.cell.client.strategy(rng.choice([name for name in rig.strategies if name != current]))


def rate(rig: SoakRig, rng: Random) -> None:
    rig.cell.client.rate(rng.choice(["auto", "bpsk-1/2", "qpsk-1/2"]))


def handover(rig: SoakRig, rng: Random) -> None:
    config, client = rig.cell.config, rig.cell.client
    ue = rng.choice(config.ue).name
    client.plan(ue, relay=rng.choice(config.relay).name)
    rig.run_for(rng.uniform(0.1, 1))
    client.plan(ue, relay="auto")


def hide(rig: SoakRig, rng: Random) -> None:
    """The first UE loses the base station, and hears only relays; or it gets it back."""
    rig.hide(not rig.is_hidden)
    if rig.status(BASESTATION)["strategy"] not in rig.strategies:
        strategy(rig, rng)


OF_THE_CELL = (partition, burst_loss, blackout, move, hide, strategy, rate, handover)


@contextmanager
def _frozen(rig: SoakRig, name: str) -> Iterator[None]:
    process = rig.cell.process(name)
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def _lose(rig: SoakRig, probability: float, air_seconds: float) -> None:
    rig.cell.client.loss(probability)
    rig.run_for(air_seconds)
    rig.cell.client.loss(rig.cell.config.air.burst_loss)
