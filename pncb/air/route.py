"""A node that travels along straight lines at a steady speed, to their end and back again."""

import math
from itertools import accumulate, pairwise

import numpy as np

from common.config.schema import AirRoute, Position

#: The node's links are worked out anew each time that it has come this far.
STEP_M = 0.5


class Route:
    def __init__(self, start: Position | None, settings: AirRoute) -> None:
        places = [start, *settings.waypoints] if start else list(settings.waypoints)
        self._xs, self._ys = zip(*places, strict=True)
        self._marks_m = [0.0, *accumulate(math.dist(*leg) for leg in pairwise(places))]
        self._speed_m_s = settings.speed_m_s
        self._steps = 0
        self.position = places[0]

    def advance_to(self, air_seconds: float) -> bool:
        """True if `position` has changed."""
        steps = int(air_seconds * self._speed_m_s / STEP_M)
        if steps == self._steps:
            return False
        self._steps, length_m = steps, self._marks_m[-1]
        along_m = length_m - abs(steps * STEP_M % (2 * length_m) - length_m)
        x, y = (float(np.interp(along_m, self._marks_m, axis)) for axis in (self._xs, self._ys))
        self.position = (x, y)
        return True
