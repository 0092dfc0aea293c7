"""Selection cooperation: of the relays that hear both ends, the best at broadcasting.

A relay hears both ends if neither is below the outage threshold, which the paper doesn't give. Too
low a threshold picks a relay that can barely decode the collision, and makes a weak baseline.
"""

import numpy as np
from numpy.typing import NDArray

from basestation.rates import Links, r_bc
from basestation.selection.best import by_rate
from basestation.selection.candidates import Candidates
from common.link_model import Floats

#: Less than other rules have, because a running cell gives this one steadier SNRs.
_AUTO_MARGIN = 0.02


def sc_pnc(relays: Candidates) -> Floats:
    if relays.outage_snr_db == "auto":
        return _at_best_threshold(relays)
    return relays.with_margin(by_broadcast(relays.links(), relays.outage_snr_db))


def by_broadcast(links: Links, outage_snr_db: float) -> Floats:
    broadcast = r_bc(links)
    return np.where((_uplink_db(links) >= outage_snr_db) & (broadcast > 0), broadcast, -np.inf)


def _at_best_threshold(relays: Candidates) -> Floats:
    """Of the relays that some threshold would pick, the one that would carry most wins.

    The threshold is then that relay's own uplink. It rules out every relay that it can, so that
    sharing the relays out among the UEs sends none to a relay that a threshold could have spared.
    """
    links = relays.links()
    carried = by_rate(relays.with_margin(relays.rates(), _AUTO_MARGIN), links)
    carried[~_picked_by_some_threshold(links)] = -np.inf
    uplinks_db = _uplink_db(links)
    return np.where(uplinks_db >= uplinks_db[carried.argmax()], carried, -np.inf)


def _picked_by_some_threshold(links: Links) -> NDArray[np.bool_]:
    """No relay that hears the ends at least as well is better at broadcasting."""
    uplinks_db, broadcast = _uplink_db(links), by_broadcast(links, -np.inf)
    best_first = np.lexsort((-broadcast, -uplinks_db))
    picked = np.empty(len(broadcast), bool)
    picked[best_first] = broadcast[best_first] >= np.maximum.accumulate(broadcast[best_first])
    return picked & (broadcast > 0)


def _uplink_db(links: Links) -> Floats:
    return np.minimum(links.bs_relay_db, links.ue_relay_db)
