"""Two links joined by a delay line that loses, repeats and reorders blocks."""

import heapq
import random

import numpy as np

from common.link.link import Link

FRAME_SECONDS = 0.01


class Pair:
    def __init__(self, seed=0, shape=(8, 450), loss=0.0, burst_loss=0.0, stale=0.0, every=1):
        self.random = random.Random(seed)
        self.rng = np.random.default_rng(seed)
        self.ends = [Link(self.rng, FRAME_SECONDS) for _ in range(2)]
        self.shape, self.loss, self.burst_loss, self.stale = shape, loss, burst_loss, stale
        self.every = every
        self.now = self.bursts = self._order = 0
        self._air = []

    def restart(self, side):
        self.ends[side] = Link(self.rng, FRAME_SECONDS)

    def step(self, frames=1):
        for _ in range(frames):
            self.now += 1
            while self._air and self._air[0][0] <= self.now:
                _, _, side, block = heapq.heappop(self._air)
                self.ends[side].absorb(block, self.now)
            for side, end in enumerate(self.ends):
                end.advance(self.now)
                if self.now % self.every == 0 and end.wants_air:
                    self._transmit(side)

    def _transmit(self, side):
        count, size = self.shape
        payloads = np.full((count, size + 4), 0xAA, np.uint8)[:, :size]
        assert self.ends[side].fill(payloads, self.now)
        self.bursts += 1
        if self.random.random() < self.burst_loss:
            return
        for row in payloads:
            if self.random.random() >= self.loss:
                self._post(3, 1 - side, row)
            if self.random.random() < self.stale:
                self._post(self.random.choice((4, 7, 20, 150)), 1 - side, row)

    def _post(self, delay, side, row):
        self._order += 1
        heapq.heappush(self._air, (self.now + delay, self._order, side, row.tobytes()))


def drain(receive):
    return list(iter(receive, None))
