"""A node's crystal, which drives its sample clock and its carrier alike.

Air time is an integer count of ticks, so it is as exact after weeks as at the start.
"""

from typing import NamedTuple

import numpy as np

TICKS_PER_SAMPLE = 1 << 32
_RATE_ONE = 10**15
_CYCLE = 1 << 64
#: What every disciplined clock reads as the air begins.
_COMMON_ORIGIN = 1 << 36


class Tuning(NamedTuple):
    """A receiver against a perfect clock: its samples in one of the air's, and its carrier's
    lead in cycles, at some moment and for each of its samples after that."""

    rate: float = 1.0
    cycles: float = 0.0
    frequency: float = 0.0


class Oscillator:
    def __init__(self, ppm: float, carrier_per_sample: float, rng: np.random.Generator) -> None:
        self._rate = _RATE_ONE + round(ppm * 1e-6 * _RATE_ONE)
        #: Its samples in one of the air's.
        self.rate = self._rate / _RATE_ONE
        whole, fraction = int(rng.integers(1 << 36, 1 << 40)), int(rng.integers(TICKS_PER_SAMPLE))
        self._origin_ticks = whole * TICKS_PER_SAMPLE + fraction
        self._carrier_offset = round(ppm * 1e-6 * carrier_per_sample * _CYCLE)

    def discipline(self) -> None:
        """As by GPS: it has no error, and reads the same as any other that is disciplined."""
        self._rate, self.rate, self._carrier_offset = _RATE_ONE, 1.0, 0
        self._origin_ticks = _COMMON_ORIGIN * TICKS_PER_SAMPLE

    def air_ticks(self, radio_time: int) -> int:
        return (radio_time * TICKS_PER_SAMPLE - self._origin_ticks) * _RATE_ONE // self._rate

    def radio_time(self, air_ticks: int) -> int:
        """The first sample at or after this moment."""
        return -(-self.radio_ticks(air_ticks) // TICKS_PER_SAMPLE)

    def radio_ticks(self, air_ticks: int) -> int:
        """This moment on the radio's clock, in ticks of its own samples."""
        return self._origin_ticks + air_ticks * self._rate // _RATE_ONE

    def carrier_at(self, receiver: "Oscillator", air_ticks: int) -> tuple[float, float]:
        """Our carrier against the receiver's: its phase in cycles, and cycles a received sample."""
        offset = self._carrier_offset - receiver._carrier_offset
        cycles = offset * air_ticks // TICKS_PER_SAMPLE % _CYCLE / _CYCLE
        return cycles, offset / _CYCLE / receiver.rate

    def tuning_at(self, air_ticks: int) -> Tuning:
        cycles = self._carrier_offset * air_ticks // TICKS_PER_SAMPLE % _CYCLE / _CYCLE
        return Tuning(self.rate, cycles, self._carrier_offset / _CYCLE / self.rate)
