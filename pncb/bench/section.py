"""What a section of the benchmark returns, and how it takes its times."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

Cell = str | int | float | None
Row = dict[str, Cell]
Key = TypeVar("Key")

# Long enough to refill the caches, and for the clock to recover from another job's AVX-512.
TURN_SECONDS = 0.002


@dataclass(frozen=True)
class Section:
    """A table. `columns` maps the keys of the rows, which JSON shows, to headings for people."""

    title: str
    columns: dict[str, str]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)


def best_seconds(
    jobs: Mapping[Key, Callable[[], object]], rounds: int, turn_seconds: float = TURN_SECONDS
) -> dict[Key, float]:
    """Each job's shortest time. They take turns, so that a busy spell slows them all alike."""
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(rounds):
        for key, job in jobs.items():
            turn_ends = time.perf_counter() + turn_seconds
            while True:
                start = time.perf_counter()
                job()
                end = time.perf_counter()
                best[key] = min(best[key], end - start)
                if end >= turn_ends:
                    break
    return best
