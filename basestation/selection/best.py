"""The relay that would carry the most."""

import numpy as np

from basestation.rates import Links
from basestation.selection.candidates import Candidates
from common.link_model import Floats

_TIE_BREAK_PER_DB = 1e-9


def best(relays: Candidates) -> Floats:
    return by_rate(relays.with_margin(relays.rates()), relays.links())


def by_rate(rates: Floats, links: Links) -> Floats:
    """Below about 0 dB every lattice rate is zero, and then the weakest link decides."""
    return np.asarray(
        np.fmax(rates + _TIE_BREAK_PER_DB * np.minimum(links.weakest_db, 1e3), -np.inf)
    )
