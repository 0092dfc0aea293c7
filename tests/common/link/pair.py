"""Two links joined by a delay line that loses, repeats and reorders blocks."""

import heapq
import random
import threading
import time

import numpy as np
import zmq

from common.apps.ports import Ports
from common.link.keyed import public_key_of
from common.link.link import DataLink
from common.link.seal import LinkKeys

FRAME_SECONDS = 0.01


def key_pairs(rng):
    station, ue = rng.bytes(32), rng.bytes(32)
    return [
        LinkKeys("basestation", station, "u1", public_key_of(ue), rng.bytes),
        LinkKeys("u1", ue, "basestation", public_key_of(station), rng.bytes),
    ]


class Pair:
    def __init__(
        self, seed=0, shape=(8, 450), loss=0.0, burst_loss=0.0, stale=0.0, every=1, keyed=False
    ):
        self.random = random.Random(seed)
        self.rng = np.random.default_rng(seed)
        self.keys = key_pairs(self.rng) if keyed else [None, None]
        self.ends = [DataLink(self.rng, FRAME_SECONDS, keys) for keys in self.keys]
        #: Called with the side and the payloads of each burst.
        self.taps = []
        self.shape, self.loss, self.burst_loss, self.stale = shape, loss, burst_loss, stale
        self.every = every
        self.now = self.bursts = self._order = 0
        self._air = []

    def restart(self, side):
        self.ends[side] = DataLink(self.rng, FRAME_SECONDS, self.keys[side])

    def step(self, frames=1):
        for _ in range(frames):
            self.now += 1
            arrived = [], []
            while self._air and self._air[0][0] <= self.now:
                _, _, side, block = heapq.heappop(self._air)
                arrived[side].append(block)
            for side, end in enumerate(self.ends):
                end.absorb(arrived[side], self.now)
                end.advance(self.now)
                if self.now % self.every == 0 and end.wants_air:
                    self._transmit(side)

    def _transmit(self, side):
        payloads = self.ends[side].fill(*self.shape, self.now)
        assert set(map(len, payloads)) <= {self.shape[1]}
        self.bursts += bool(payloads)
        for tap in self.taps:
            tap(side, payloads)
        if self.random.random() < self.burst_loss:
            return
        for row in payloads:
            if self.random.random() >= self.loss:
                self._post(3, 1 - side, row)
            if self.random.random() < self.stale:
                self._post(self.random.choice((4, 7, 20, 150)), 1 - side, row)

    def _post(self, delay, side, row):
        self._order += 1
        heapq.heappush(self._air, (self.now + delay, self._order, side, row))


class Nodes:
    """A base station and its UEs, with their ports, pumped by one thread."""

    def __init__(self, config, pause_seconds=0.001, **air):
        self.config, self.pause_seconds = config, pause_seconds
        self.pairs = {ue.name: Pair(seed, **air) for seed, ue in enumerate(config.ue)}
        self.ports = {}
        self._contexts = {}
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        for name in ("basestation", *self.pairs):
            self._open(name)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for name in list(self.ports):
            self._close(name)

    def restart(self, name):
        with self._lock:
            self._close(name)
            for ue, pair in self.pairs.items():
                if name in ("basestation", ue):
                    pair.restart(name == ue)
            self._open(name)

    def _open(self, name):
        if name == "basestation":
            links = {ue: pair.ends[0] for ue, pair in self.pairs.items()}
        else:
            links = {"basestation": self.pairs[name].ends[1]}
        self._contexts[name] = zmq.Context()
        self.ports[name] = Ports(self.config, name, links, self._contexts[name])

    def _close(self, name):
        self.ports.pop(name).close()
        self._contexts.pop(name).term()

    def _run(self):
        due = time.monotonic()
        while not self._stop.wait(max(1e-4, (due := due + self.pause_seconds) - time.monotonic())):
            with self._lock:
                self._pump()
                for pair in self.pairs.values():
                    pair.step()
                self._pump()

    def _pump(self):
        for ports in self.ports.values():
            ports.pump(next(iter(self.pairs.values())).now)


def drain(receive):
    return list(iter(receive, None))


def ip_packet(protocol, port, size, fill=0):
    """IPv4 with a 20-byte transport header, which as TCP has only the ACK flag."""
    header = b"\x45" + bytes(8) + bytes([protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2])
    return header + port.to_bytes(4) + bytes(8) + b"\x50\x10" + bytes(6) + bytes([fill]) * size
