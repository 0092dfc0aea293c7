"""What one hop's blocks have lately met at one receiver, and so how each rate would fare.

The receiver reports the effective SNRs of its bursts. Those, and not their mean, predict each
rate's losses, so notches, fades and distortion all count. Real losses only trim the prediction.
The moments that are kept have had their grants' offsets taken out: see offsets.py.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from basestation.fades import Fades
from basestation.thresholds import TABLE_ERRORS, Ladder
from common.control.messages import Tally
from common.fec.mcs import BITS_PER_TONE
from common.link_model import Floats
from common.phy.moments import GAP, SPREAD
from common.phy.waveform import REPAIRS_A_BLOCK

#: SNRs that differ by less than this count as the same, so that most reviews can reuse the last.
RESOLUTION_DB = 0.25
#: About two seconds of a busy hop, or as many bursts of a hop that has fewer slots.
_REPORTS_KEPT = 20
_MOMENTS_WANTED = 8
#: Rates are judged on this many of the moments, taken at even steps from the worst to the best.
_QUANTILES = 47
#: The columns of a moment that rank it, and that notches in the band lower least.
TYPICAL, _DENSEST = list(BITS_PER_TONE).index("16qam"), GAP - 1
#: [transmissions, quantiles]. A repair comes a round trip after the transmission before it, and is
#: taken to meet any other channel alike, which these strides through a prime give.
_QUANTILE_OF_EACH_TRANSMISSION = (
    np.array([[1], [18], [13], [29], [7], [37], [22]]) * np.arange(_QUANTILES)
    + 11 * np.arange(7)[:, None]
) % _QUANTILES
#: A report of this many bursts has its full weight. More, in shorter slots, meet the same fades.
_FULL_REPORT_BURSTS = 10
#: The share of a transmission's worth that combining gets at first, and its step for a report.
USUAL_COMBINING, _COMBINING_STEP = 0.95, 0.05
#: Reports are forgotten once the hop has been idle for this long.
_STALE_SECONDS = 3.0
#: A report this far outside all that came before shows another channel, and not a fade.
_JUMP_DB = 2.0
#: For a report in which every block failed and none should have.
_TRIM_STEP_DB = 1.5
_LEAST_TRIM_DB, _MOST_TRIM_DB = -2.0, 15.0
#: A trim that no block has confirmed fades at this pace, so that nothing is shunned for ever.
_FORGETTING_DB_PER_SECOND = 0.3
#: A loss this much worse than predicted is no fault of one modulation's thresholds.
_COLLAPSE = 0.7
#: Once the joint stage has lost this share of a report's blocks for lack of time, it isn't counted
#: on for a long while.
_PATIENCE_REPORTS, _REST_SECONDS = 0.3, 30.0
NO_SHIFT = np.zeros(SPREAD + 1)


class Sent(NamedTuple):
    """For each moment of a report: its burst's rung, and how many blocks that had room for."""

    rungs: list[int]
    blocks: list[int]


def chances(
    ladder: Ladder,
    moments: Floats,
    trim_db: Floats | float,
    combining: float | None = None,
    shifts: Floats = NO_SHIFT,
) -> Floats:
    """[transmissions, ..., rungs]: the chance of having a block after each number of them, with
    each of the shifts [..., columns] added to the moments.

    That number is one, unless the hop has the `combining` of hybrid ARQ.
    """
    ranks = (np.arange(_QUANTILES) + 0.5) * len(moments) / _QUANTILES
    quantiles = moments[moments[:, TYPICAL].argsort()[ranks.astype(int)]]
    moments = quantiles.reshape(_QUANTILES, *[1] * (shifts.ndim - 1), -1) + shifts
    first = ladder.success(moments, trim_db)
    if combining is None:
        return np.asarray(first.mean(axis=0, keepdims=True))
    heard = (combining * ladder.bits_heard(moments, trim_db))[_QUANTILE_OF_EACH_TRANSMISSION]
    heard[1:] /= REPAIRS_A_BLOCK
    # Success is likely once the whole block is across, give or take a tenth.
    by_then = heard.cumsum(axis=0, dtype=np.float32).take(ladder.modulations, axis=-1)
    by_then *= (5 / ladder.efficiencies).astype(np.float32)
    by_then -= 5 * 0.9
    by_then[0] = 0
    return np.asarray(by_then.clip(first, 1, out=by_then).mean(axis=1))


class HopRecord:
    def __init__(self) -> None:
        self._reports: deque[Floats] = deque(maxlen=_REPORTS_KEPT)
        self._idle_seconds = 0.0
        #: For each modulation, how much more SNR it has needed than the table says.
        self.trim_db = np.zeros(len(BITS_PER_TONE))
        self._combining = USUAL_COMBINING
        self._confirmed = np.zeros(len(BITS_PER_TONE), bool)
        self.forget_channel()

    def forget_channel(self) -> None:
        self._reports.clear()
        #: The last report's grants and its mean moment, if their rates were too slow to fail.
        self._safe: tuple[Hashable, list[float]] | None = None
        self._moments = np.empty((0, SPREAD + 1))
        self._mean_db = [0.0] * (SPREAD + 1)
        #: None until there are enough moments to tell.
        self.fades: Fades | None = None

    @property
    def state_db(self) -> list[float]:
        """While these stay as they are, so does every rate's chance."""
        levels_db = self._mean_db[TYPICAL], self._mean_db[GAP], 10 * math.log10(self._combining)
        return [*levels_db, *(self.fades or Fades()), *self.trim_db.tolist()]

    @property
    def mean_db(self) -> float:
        """Of the effective SNR."""
        return self._mean_db[TYPICAL]

    @property
    def confidence(self) -> float:
        """From 0 to 1. The deeper the fades, the more reports it takes to know their statistics."""
        if not self.fades:
            return 0.0
        return len(self._reports) / (len(self._reports) + (1 + self.fades.in_time_db) ** 2)

    def is_old_news(self, grants: Hashable, tally: Tally) -> bool:
        """Whether a report only shows the same still channel again, at a rate that is safe on it.
        Most do, and then need no more work."""
        if tally.failed or tally.repairs or self._safe is None or grants != self._safe[0]:
            return False
        if len(self._reports) < _REPORTS_KEPT or not (self.fades and self.fades.is_still):
            return False
        means_db = [sum(column) / len(column) for column in zip(*tally.moments, strict=True)]
        if not are_alike(self._safe[1], means_db):
            return False
        self._idle_seconds = 0.0
        return True

    def add(self, moments: Floats) -> None:
        self._idle_seconds = 0.0
        if len(self._reports) > 1 and len(moments) >= _MOMENTS_WANTED and self._jumps_to(moments):
            self._reports.clear()
        self._reports.append(moments)
        self._moments = np.concatenate(self._reports)
        self._mean_db = self._moments.mean(axis=0).tolist()
        if len(self._moments) >= _MOMENTS_WANTED:
            self.fades = Fades(self._mean_db[SPREAD], float(self._moments[:, _DENSEST].std()))

    def _jumps_to(self, moments: Floats) -> bool:
        """The first moments of each settle it for most reports."""
        for column in (_DENSEST, GAP):
            if abs(moments.item(0, column) - self._moments.item(0, column)) > _JUMP_DB:
                old, new = self._moments[:, column], moments[:, column]
                if new.min() > old.max() + _JUMP_DB or new.max() < old.min() - _JUMP_DB:
                    return True
        return False

    def predicted_loss(self, ladder: Ladder, sent: Sent, moments: Floats) -> float:
        success = ladder.success(moments, self.trim_db)[np.arange(len(moments)), sent.rungs]
        return 1 - float(success @ sent.blocks) / sum(sent.blocks)

    def trim(
        self,
        ladder: Ladder,
        sent: Sent,
        moments: Floats,
        bursts: float,
        lost: float,
        grants: Hashable = None,
    ) -> None:
        """`lost` is the share of the blocks that failed, at these moments as they were met."""
        weights = np.array(sent.blocks) / sum(sent.blocks)
        predicted = self.predicted_loss(ladder, sent, moments)
        surprise = lost - predicted
        use = np.bincount(ladder.modulations[sent.rungs], weights, len(self.trim_db))
        if surprise > _COLLAPSE:
            use[:] = 1
        self.trim_db += _TRIM_STEP_DB * report_weight(bursts) * surprise * use
        self.trim_db.clip(_LEAST_TRIM_DB, _MOST_TRIM_DB, out=self.trim_db)
        # A rate that is far too slow to fail says nothing of whether its trim is still needed.
        is_safe = max(lost, predicted) < TABLE_ERRORS / 8
        self._confirmed |= (use > 0) & (not is_safe)
        self._safe = (grants, moments.mean(axis=0).tolist()) if is_safe else None

    def trim_repairs(
        self, ladder: Ladder, rung: int, shift: Floats, bursts: float, repaired_share: float
    ) -> None:
        """`bursts` of repairs at this rung have succeeded so often."""
        by_then = chances(ladder, self._moments, self.trim_db, self._combining, shift)[:, rung]
        attempts = (1 - by_then[:-1]).sum()
        if attempts > TABLE_ERRORS:
            surprise = repaired_share - (by_then[-1] - by_then[0]) / attempts
            self._combining += _COMBINING_STEP * report_weight(bursts) * surprise
            self._combining = min(max(self._combining, 0.5), 1.1)

    def age(self, seconds: float) -> None:
        self._idle_seconds += seconds
        if self._reports and self._idle_seconds > _STALE_SECONDS:
            self.forget_channel()
        if self.trim_db.any():
            step_db = _FORGETTING_DB_PER_SECOND * seconds
            self.trim_db -= np.where(self._confirmed, 0, self.trim_db.clip(-step_db, step_db))
        self._confirmed[:] = False

    def success(
        self,
        ladder: Ladder,
        expected: Callable[[], Floats],
        shifts: Floats = NO_SHIFT,
        *,
        repaired: bool = False,
    ) -> Floats:
        """As `chances`. The `expected` moments stand in for any that are lacking."""
        moments = self._moments
        if (lacking := _MOMENTS_WANTED - len(moments)) > 0:
            others = expected()
            moments = np.concatenate([moments.repeat(len(others), 0), others.repeat(lacking, 0)])
        return chances(ladder, moments, self.trim_db, self._combining if repaired else None, shifts)


class JointTrust:
    """Whether a relay's host is fast enough for the rates that need the joint stage."""

    def __init__(self) -> None:
        self._lost_reports = self._resting_seconds = 0.0

    @property
    def is_trusted(self) -> bool:
        return self._resting_seconds <= 0

    def age(self, seconds: float) -> None:
        self._resting_seconds -= seconds

    def learn(self, bursts: float, out_of_time_share: float) -> None:
        if self.is_trusted:
            excess = report_weight(bursts) * (out_of_time_share - TABLE_ERRORS)
            self._lost_reports = max(0.0, self._lost_reports + excess)
        if self._lost_reports > _PATIENCE_REPORTS:
            self._lost_reports, self._resting_seconds = 0.0, _REST_SECONDS


def are_alike(before_db: list[float], now_db: list[float]) -> bool:
    pairs = zip(before_db, now_db, strict=False)
    return len(before_db) == len(now_db) and all(abs(a - b) < RESOLUTION_DB for a, b in pairs)


def report_weight(bursts: float) -> float:
    return min(bursts / _FULL_REPORT_BURSTS, 1)
