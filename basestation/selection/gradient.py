"""Algorithm 1's last step: the relay nearest to the optimum that basestation/ascent.py finds."""

import math

import numpy as np

from basestation.selection.best import best
from basestation.selection.candidates import Candidates
from common.link_model import Floats

#: The relay in use is left only for one that is nearer by this share of the optimum's distance.
_DISTANCE_MARGIN = 0.03


def gradient(relays: Candidates) -> Floats:
    optimum = relays.optimum()
    if optimum is None:
        return best(relays)
    dx, dy = relays.positions[:, 0] - optimum[0], relays.positions[:, 1] - optimum[1]
    margin_m = _DISTANCE_MARGIN * math.hypot(*optimum)
    return np.asarray(margin_m * relays.in_use - np.sqrt(dx * dx + dy * dy))
