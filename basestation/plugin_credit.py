"""How much a relay's plug-in stages are counted on.

Nobody has measured their thresholds. So the *credit* moves those of the built-in stages, step by
step, towards a lone sender's, which no decoder can beat. It rises for as long as blocks pass.
"""

from collections.abc import Callable

from basestation.thresholds import MOST_CREDIT, TABLE_ERRORS

#: It rises after so many reports without unforeseen losses.
_RISING_REPORTS = 2
#: It falls once those add up to this share of a report's blocks, and then rests.
_PATIENCE_REPORTS, _REST_SECONDS = 0.2, 30.0


class PluginCredit:
    def __init__(self, *, has_plugin: bool) -> None:
        self.steps = 0
        self._most = MOST_CREDIT * has_plugin
        self._good_reports = self._lost_reports = self._resting_seconds = 0.0

    @property
    def may_rise(self) -> bool:
        return self.steps < self._most and self._resting_seconds <= 0

    def age(self, seconds: float) -> None:
        self._resting_seconds -= seconds

    def learn(self, weight: float, surprise_at: Callable[[int], float]) -> None:
        """From a report with a `weight` of up to 1. With so many steps of credit, the share of its
        blocks that it lost would have been this much of a surprise."""
        if not (self.steps or self.may_rise):
            return
        excess = weight * (surprise_at(self.steps) - TABLE_ERRORS / 2)
        self._lost_reports = max(0.0, self._lost_reports + excess)
        self._good_reports = 0.0 if self._lost_reports else self._good_reports + weight
        if self._lost_reports > _PATIENCE_REPORTS:
            fitting = (n for n in range(self.steps) if surprise_at(n) < _PATIENCE_REPORTS)
            self._resting_seconds = _REST_SECONDS if self.steps else 0.0
            self.steps, self._lost_reports = max(fitting, default=0), 0.0
        elif self._good_reports >= _RISING_REPORTS and self.may_rise:
            self.steps, self._good_reports = self.steps + 1, 0.0
