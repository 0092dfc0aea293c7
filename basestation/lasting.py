"""Mean SNRs over seconds. Soundings fade with the channel, and a choice that followed them would
keep leaving a relay that is the better on the whole."""

import math

from msgspec.structs import replace

from basestation.survey import Soundings

_AVERAGING_SECONDS = 4.0


class LastingSoundings:
    """Those of one UE through one relay."""

    def __init__(self) -> None:
        self._mean: Soundings = {}
        self._count = 0
        self._updated_seconds = 0.0

    def update(self, latest: Soundings, now_seconds: float) -> Soundings:
        self._count += 1
        elapsed_seconds, self._updated_seconds = now_seconds - self._updated_seconds, now_seconds
        weight = max(1 / self._count, -math.expm1(-elapsed_seconds / _AVERAGING_SECONDS))
        mean = {}
        for link, measured in latest.items():
            before_db = self._mean.get(link, measured).snr_db
            mean[link] = replace(
                measured, snr_db=before_db + weight * (measured.snr_db - before_db)
            )
        self._mean = mean
        return mean
