"""Applications for a simulated cell that keep a link full, and check every byte that arrives."""

import random
from collections import deque

import numpy as np

from common.errors import RunError
from pncb.experiment.simulation import Simulation

#: Only whole messages count. Short ones of random length keep that error small and unbiased.
_MESSAGE_BYTES = (300, 700)


class Stream:
    """One direction of one link."""

    def __init__(
        self, sim: Simulation, sender: str, receiver: str, rng: np.random.Generator
    ) -> None:
        self._sim, self._sender, self._receiver = sim, sender, receiver
        self._random = random.Random(int(rng.integers(1 << 63)))  # Faster than NumPy at this size.
        self._in_flight: deque[bytes] = deque()
        self.received_bytes = 0
        sim.pumps.append(self._pump)

    def _pump(self, name: str) -> None:
        if name == self._sender:
            link, now = self._sim.link(name, self._receiver), self._sim.cores[name].frames_elapsed
            while link.can_send:
                self._in_flight.append(
                    self._random.randbytes(self._random.randint(*_MESSAGE_BYTES))
                )
                link.send(self._in_flight[-1], now)
        elif name == self._receiver:
            for message in iter(self._sim.link(name, self._sender).receive, None):
                sent = self._in_flight.popleft()
                if message != sent:
                    raise RunError(f"{name} was given data that {self._sender} never sent")
                self.received_bytes += len(sent)
