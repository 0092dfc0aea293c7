"""What one hop's blocks have lately met at one receiver, and so how each rate would fare.

The receiver reports the effective SNRs of its bursts. Those, and not their mean, predict each
rate's losses, so notches, fades and distortion all count. Real losses only trim the prediction.
"""

from collections import deque

import numpy as np

from basestation.thresholds import TABLE_ERRORS, Ladder
from common.fec.mcs import BITS_PER_TONE
from common.link_model import Floats
from common.phy.moments import GAP, flat_summary_db
from common.phy.waveform import REPAIRS_A_BLOCK

#: About two seconds of a busy hop, or as many bursts of a hop that has fewer frames.
_REPORTS_KEPT = 20
_MOMENTS_WANTED = 8
#: Rates are judged on this many of the moments, taken at even steps from the worst to the best.
_QUANTILES = 47
_TYPICAL = list(BITS_PER_TONE).index("16qam")
#: [transmissions, moments]: which quantile each transmission meets. A repair comes a round trip
#: later, and is taken to meet any other channel alike, which these strides through a prime give.
_MEETS = (
    np.array([[1], [18], [13], [29], [7], [37], [22]]) * np.arange(_QUANTILES)
    + 11 * np.arange(7)[:, None]
) % _QUANTILES
_USUAL_COMBINING, _COMBINING_PER_BURST = 0.95, 0.005
#: Reports are forgotten once the hop has been idle for this long.
_STALE_SECONDS = 3.0
#: A report this far outside all that came before shows another channel, and not a fade.
_JUMP_DB = 2.0
_TRIM_DB_PER_BURST = 0.15
_LEAST_TRIM_DB, _MOST_TRIM_DB = -2.0, 15.0
#: A trim that no block has confirmed fades at this pace, so that nothing is shunned for ever.
_FORGETTING_DB_PER_SECOND = 0.3
#: A loss this much worse than predicted is no fault of one modulation's thresholds.
_COLLAPSE = 0.7
#: Once the joint stage has lost this much for lack of time, it isn't counted on for a long while.
_PATIENCE_BURSTS = 3.0
_REST_BURSTS = 3000.0


class HopRecord:
    def __init__(self) -> None:
        self._reports: deque[Floats] = deque(maxlen=_REPORTS_KEPT)
        self._idle_seconds = 0.0
        #: For each modulation, how much more SNR it has needed than the table says.
        self.trim_db = np.zeros(len(BITS_PER_TONE))
        #: The share of a transmission's worth that combining has been seen to get.
        self._combining = _USUAL_COMBINING
        self._confirmed = np.zeros(len(BITS_PER_TONE), bool)

    def forget_channel(self) -> None:
        self._reports.clear()

    def add(self, moments: Floats) -> None:
        self._idle_seconds = 0.0
        if len(self._reports) > 1:
            # The last modulation's SNR, which fades least, and the gap.
            old, new = np.concatenate(self._reports)[:, GAP - 1 :], moments[:, GAP - 1 :]
            rose = new.min(axis=0) > old.max(axis=0) + _JUMP_DB
            fell = new.max(axis=0) < old.min(axis=0) - _JUMP_DB
            if len(new) >= _MOMENTS_WANTED and (rose | fell).any():
                self._reports.clear()
        self._reports.append(moments)

    def trim(self, ladder: Ladder, rung: int, moments: Floats, bursts: float, lost: float) -> None:
        """`lost` is the share of the blocks that failed at this rung, and at these SNRs."""
        predicted = 1 - ladder.success(moments, self.trim_db)[:, rung].mean()
        surprise = lost - predicted
        which = slice(None) if surprise > _COLLAPSE else ladder.modulations[rung]
        self.trim_db[which] += _TRIM_DB_PER_BURST * min(bursts, 20) * surprise
        self.trim_db.clip(_LEAST_TRIM_DB, _MOST_TRIM_DB, out=self.trim_db)
        # A rate that is far too slow to fail says nothing of whether its trim is still needed.
        self._confirmed[which] |= max(lost, predicted) > TABLE_ERRORS / 8

    def trim_repairs(self, ladder: Ladder, rung: int, bursts: float, repaired_share: float) -> None:
        """`bursts` of repairs at this rung have succeeded so often."""
        chances = self._chances(ladder, np.concatenate(self._reports), repaired=True)[:, rung]
        attempts = (1 - chances[:-1]).sum()
        if attempts > TABLE_ERRORS:
            surprise = repaired_share - (chances[-1] - chances[0]) / attempts
            self._combining += _COMBINING_PER_BURST * min(bursts, 20) * surprise
            self._combining = min(max(self._combining, 0.5), 1.1)

    def age(self, seconds: float) -> None:
        self._idle_seconds += seconds
        if self._idle_seconds > _STALE_SECONDS:
            self._reports.clear()
        if self.trim_db.any():
            step_db = _FORGETTING_DB_PER_SECOND * seconds
            self.trim_db -= np.where(self._confirmed, 0, self.trim_db.clip(-step_db, step_db))
        self._confirmed[:] = False

    def success(self, ladder: Ladder, expected_db: Floats, *, repaired: bool = False) -> Floats:
        """[transmissions, rungs]: the chance of having a block after each number of them.

        That is one, unless the hop is `repaired`. The senders' `expected_db` stand in for moments
        that are lacking.
        """
        lacking = max(0, _MOMENTS_WANTED - sum(map(len, self._reports)))
        moments = np.concatenate([*self._reports, flat_summary_db(expected_db).repeat(lacking, 0)])
        return self._chances(ladder, moments, repaired=repaired)

    def _chances(self, ladder: Ladder, moments: Floats, *, repaired: bool) -> Floats:
        ranks = (np.arange(_QUANTILES) + 0.5) * len(moments) / _QUANTILES
        moments = moments[moments[:, _TYPICAL].argsort()[ranks.astype(int)]]
        first = ladder.success(moments, self.trim_db)
        if not repaired:
            return np.asarray(first.mean(axis=0, keepdims=True))
        heard = (self._combining * ladder.bits_heard(moments, self.trim_db))[_MEETS]
        heard[1:] /= REPAIRS_A_BLOCK
        # Success is likely once the whole block is across, give or take a tenth.
        chances = (5 * (heard.cumsum(axis=0) - 0.9)).clip(0, 1)
        chances[0] = first
        return np.asarray(np.maximum(chances, first).mean(axis=1))


class JointTrust:
    """Whether a relay's host is fast enough for the rates that need the joint stage."""

    def __init__(self) -> None:
        self._lost_bursts = self._resting_bursts = 0.0

    @property
    def is_trusted(self) -> bool:
        return self._resting_bursts <= 0

    def learn(self, bursts: float, out_of_time_share: float) -> None:
        if not self.is_trusted:
            self._resting_bursts -= bursts
            return
        excess = bursts * (out_of_time_share - TABLE_ERRORS)
        self._lost_bursts = max(0.0, self._lost_bursts + excess)
        if self._lost_bursts > _PATIENCE_BURSTS:
            self._lost_bursts, self._resting_bursts = 0.0, _REST_BURSTS
