"""A link's SNR as a path-loss law means it: that of the mean power, over many fades.

Rates go by the mean of the SNR in dB, which fading lowers by up to 2.5 dB. A distance from that
would be up to 17% too long.
"""

import math
from collections import deque
from statistics import fmean, median

from common.control.messages import Measurement

_WINDOW_SECONDS = 4.0
#: Reports come no more often than this.
_FRESH_SECONDS = 0.1
_DEPTHS_KEPT = 15
#: A change of so many of the fades' standard deviations is a move, and starts the mean afresh.
_MOVE_SPREADS = 4.0
#: A move parts the two means too, so they may differ by only so many times their usual depth.
_MOST_DEPTHS = 5.0
#: Fades with a variance of v dB squared put the mean in dB about v / 8.7 under the mean power.
_VARIANCE_PER_DEPTH_DB = 20 / math.log(10)


class MeanSnr:
    def __init__(self) -> None:
        self._powers: deque[tuple[float, float]] = deque()  # Each after its time.
        self._depths_db: deque[float] = deque(maxlen=_DEPTHS_KEPT)
        self._mean_db = math.nan

    def update(self, measured: Measurement, seconds: float) -> float:
        powers = self._powers
        if powers and seconds - powers[-1][0] < _FRESH_SECONDS:
            return self._mean_db
        self._depths_db.append(measured.fade_depth_db)
        usual_db = median(self._depths_db)
        snr_db = measured.snr_db + min(measured.fade_depth_db, _MOST_DEPTHS * usual_db)
        spread_db = math.sqrt(_VARIANCE_PER_DEPTH_DB * usual_db)
        if abs(snr_db - self._mean_db) > _MOVE_SPREADS * spread_db:
            powers.clear()
        powers.append((seconds, 10 ** (snr_db / 10)))
        while powers[0][0] < seconds - _WINDOW_SECONDS:
            powers.popleft()
        self._mean_db = 10 * math.log10(fmean(power for _, power in powers))
        return self._mean_db
