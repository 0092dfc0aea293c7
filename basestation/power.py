"""How far to turn down the stronger sender of a collision.

A transmitter's distortion lies some 30 dB under its own signal, where it can bury a weaker sender.
Turning the stronger down lowers that too. Where noise is the limit instead, it only narrows the gap
that SIC lives on, as the paper shows, so both then keep their full power.
"""

import numpy as np

from basestation.thresholds import Ladder
from common.control.messages import Measurement
from common.fec.mcs import Mcs
from common.link_model import Floats
from common.phy.moments import flat_summary_db

_CUTS_DB = np.arange(0.0, 43.0, 3.0)
#: Less than this between the noise that each sender arrives with is an error of measurement.
_DISTORTED_DB = 2.0
#: A cut is judged at the SNRs expected, and with this much to spare.
_MARGIN_DB = 3.0
#: The least cut within this share of the best is taken. The one in use may be twice as far off.
_TOLERANCE = 0.03

FULL_POWER = (0.0, 0.0)

#: The base station and the UE, as the relay measures each alone.
Pair = tuple[Measurement, Measurement]


def colliding_snrs_db(pair: Pair, power_db: tuple[float, ...]) -> Floats:
    """Each sender's SNR while both send at these powers. The quieter one's noise is the relay's
    own, and what the other has beyond that is distortion, which follows its power."""
    levels_db = np.array([sender.level_dbfs for sender in pair])
    noises = 10 ** ((levels_db - [sender.snr_db for sender in pair]) / 10)
    if noises.max() < noises.min() * 10 ** (_DISTORTED_DB / 10):
        return np.array([sender.snr_db + db for sender, db in zip(pair, power_db, strict=True)])
    distortion = (noises - noises.min()) @ 10 ** (np.array(power_db) / 10)
    return np.asarray(levels_db + power_db - 10 * np.log10(noises.min() + distortion))


def choose_powers(
    pair: Pair,
    ladder: Ladder,
    in_use_db: tuple[float, ...],
    most_db: tuple[float, ...] = FULL_POWER,
) -> tuple[float, ...]:
    """Relative to full power, and no more than `most_db`."""
    noises_db = [sender.level_dbfs - sender.snr_db for sender in pair]
    if abs(noises_db[0] - noises_db[1]) < _DISTORTED_DB:
        return most_db

    def bits(power_db: tuple[float, ...]) -> float:
        snrs_db = colliding_snrs_db(pair, power_db)
        moments = [flat_summary_db(snrs_db), flat_summary_db(snrs_db - _MARGIN_DB)]
        chances = ladder.success(np.concatenate(moments))
        return float((chances * ladder.efficiencies).max(axis=1).mean())

    is_basestation = noises_db[0] > noises_db[1]
    cuts_db = np.outer(_CUTS_DB, [is_basestation, not is_basestation])
    options = [tuple(each) for each in np.minimum(most_db, 0.0 - cuts_db).tolist()]
    carried = [bits(option) for option in options]
    if in_use_db in options and bits(in_use_db) >= (1 - 2 * _TOLERANCE) * max(carried):
        return in_use_db
    return next(
        o for o, c in zip(options, carried, strict=True) if c >= (1 - _TOLERANCE) * max(carried)
    )


def rescues(
    pair: Pair, ladder: Ladder, mcs: Mcs, power_db: tuple[float, ...], most_db: tuple[float, ...]
) -> bool:
    """Whether most blocks at this rate would pass at these powers, and fail at the most."""

    def works(power_db: tuple[float, ...]) -> bool:
        moments = flat_summary_db(colliding_snrs_db(pair, power_db) - _MARGIN_DB)
        return bool(ladder.success(moments)[0, ladder.nearest(mcs)] > 0.5)

    return power_db != most_db and works(power_db) and not works(most_db)
