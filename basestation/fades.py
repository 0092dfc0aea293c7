"""How deeply a UE's links fade, and what a hop that is not in use would therefore meet.

A sounding gives a link's mean SNR alone. On a flat channel that would rank relays and schemes
wrongly: fades cost a weak link more than a strong one, and blur the gap that SIC lives on. So a
hop is judged on this model, with the depths that the UE's hops in use have shown:

    a tone's SNR in dB = the link's mean + a fade across the tones + a fade in time

Each fade has the shape of Rayleigh's, scaled to the measured standard deviation.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from c_kernels.ofdm import DATA_TONES
from common.fec.codes import CODES
from common.link_model import Floats
from common.phy.moments import summarise_db

#: A still link's reports vary less than this.
_STILL_DB = 2.0
_HOPED_SHARE = 0.5


class Fades(NamedTuple):
    """Standard deviations of the SNR."""

    across_tones_db: float = 0.0
    in_time_db: float = 0.0

    @property
    def is_still(self) -> bool:
        return self.in_time_db < _STILL_DB

    def is_worth_probing(self, subbands: int) -> bool:
        """Whether some subband or some moment is much better than another."""
        can_choose = subbands > 1 or self.in_time_db > 0
        return not self.is_still or (self.across_tones_db >= _STILL_DB and can_choose)

    def hoped_for_elsewhere(self) -> "Fades":
        """Each still link has notches of its own. One that has never been used is taken to have
        milder ones, so that a relay that may well be better gets a trial."""
        return self._replace(across_tones_db=round(_HOPED_SHARE * self.across_tones_db))


def _rayleigh(count: int, stride: int) -> Floats:
    """[2, count]: its quantiles in dB, scaled to a mean of 0 and a deviation of 1. The second
    sender meets them in an order that the stride makes all but independent of the first's."""
    quantiles = np.log(-np.log((np.arange(count) + 0.5) / count))
    quantiles = (quantiles - quantiles.mean()) / quantiles.std()
    return np.array([quantiles, quantiles[(stride * np.arange(count) + count // 2) % count]])


_ACROSS_TONES, _IN_TIME = _rayleigh(DATA_TONES, 19), _rayleigh(21, 8)


@lru_cache(maxsize=256)
def modelled_moments(fades: Fades, snrs_db: tuple[float, ...], code: str) -> Floats:
    """What a receiver would report of one or two senders whose soundings have these SNRs."""
    senders = len(snrs_db)
    tones = 10 ** (fades.across_tones_db * _ACROSS_TONES[:senders] / 10)
    tones /= tones.mean(axis=1, keepdims=True)
    times_db = fades.in_time_db * _IN_TIME[:senders, : None if fades.in_time_db else 1]
    means = 10 ** ((np.array(snrs_db) + times_db.T) / 10)
    return summarise_db(means[..., None] * tones, CODES[code])
