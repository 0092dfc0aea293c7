"""The time that is left for a burst's optional decoding steps: plug-ins', and joint decoding's."""

import math
from collections.abc import Callable


class Deadline:
    def __init__(self, seconds_left: Callable[[], float] = lambda: math.inf) -> None:
        self.seconds_left = seconds_left
        self._left_before: float | None = None
        self._longest_step = 0.0
        #: Whether some step has been refused.
        self.passed = False

    def begin_stage(self) -> None:
        """What earlier stages took says nothing of this one's steps."""
        self._left_before, self._longest_step = None, 0.0

    def has_time(self) -> bool:
        """Whether a step as long as this stage's longest so far still fits."""
        left = self.seconds_left()
        if left == math.inf:
            return True
        if self._left_before is not None:
            self._longest_step = max(self._longest_step, self._left_before - left)
        self._left_before = left
        fits = left > self._longest_step
        self.passed |= not fits
        return fits
