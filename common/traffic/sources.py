"""When each model of traffic sends, and how much."""

import itertools
import random
from collections.abc import Iterator

from common.traffic.commands import Flow

#: Seconds since the flow began, and bytes.
Schedule = Iterator[tuple[float, int]]


def periodic(flow: Flow) -> Schedule:
    """It starts at a random phase, as an application knows nothing of the frames."""
    phase = random.Random(flow.seed).random()
    for count in itertools.count():
        yield (phase + count) * flow.interval_ms / 1e3, flow.bytes


def poisson(flow: Flow) -> Schedule:
    rng, seconds = random.Random(flow.seed), 0.0
    while True:
        seconds += rng.expovariate(1e3 / flow.interval_ms)
        yield seconds, flow.bytes


#: A saturated flow has no schedule, and a trace brings its own.
SCHEDULES = {"periodic": periodic, "ping": periodic, "poisson": poisson}
