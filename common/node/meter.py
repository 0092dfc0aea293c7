"""Running estimates of the links into a node, and of how its blocks fare."""

import math
from dataclasses import dataclass

from common.control.messages import Measurement, Tally

_AVERAGING_SECONDS = 0.2
#: A link is forgotten after this many silent turns in a row.
_MAX_MISSES = 10
#: A change of delay this large is a move or a restart, and is not averaged in.
_JUMP_SAMPLES = 8.0


@dataclass
class _Estimate:
    snr_db: float = 0.0
    delay_samples: float = 0.0
    count: int = 0
    misses: int = 0


class Meter:
    def __init__(self) -> None:
        self._links: dict[str, _Estimate] = {}
        self._tallies: dict[tuple[int, int], tuple[int, int, int]] = {}

    def hear(self, name: str, snr_db: float, delay_samples: float, period_seconds: float) -> None:
        link = self._links.setdefault(name, _Estimate())
        link.count += 1
        link.misses = 0
        weight = max(1 / link.count, -math.expm1(-period_seconds / _AVERAGING_SECONDS))
        link.snr_db += weight * (snr_db - link.snr_db)
        jump = delay_samples - link.delay_samples
        link.delay_samples += jump if abs(jump) > _JUMP_SAMPLES else weight * jump

    def miss(self, name: str) -> None:
        if link := self._links.get(name):
            link.misses += 1
            if link.misses >= _MAX_MISSES:
                del self._links[name]

    def misses(self, name: str) -> int:
        return self._links[name].misses if name in self._links else _MAX_MISSES

    def measurement(self, name: str) -> Measurement | None:
        link = self._links.get(name)
        return Measurement(link.snr_db, link.delay_samples) if link else None

    def measurements(self) -> dict[str, Measurement]:
        return {n: Measurement(e.snr_db, e.delay_samples) for n, e in self._links.items()}

    def count(self, plan: int, hop: int, blocks: int, failed: int, out_of_time: int = 0) -> None:
        before = self._tallies.get((plan, hop), (0, 0, 0))
        self._tallies[plan, hop] = before[0] + blocks, before[1] + failed, before[2] + out_of_time

    def take_tallies(self) -> tuple[Tally, ...]:
        tallies, self._tallies = self._tallies, {}
        return tuple([Tally(*key, *counts) for key, counts in tallies.items()])
