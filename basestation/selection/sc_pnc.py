"""Selection cooperation: of the relays that hear both ends, the best at broadcasting."""

import numpy as np

from basestation.rates import Links, r_bc
from basestation.selection.candidates import Candidates
from common.link_model import Floats


def sc_pnc(relays: Candidates) -> Floats:
    return relays.with_margin(by_broadcast(relays.links(), relays.outage_snr_db))


def by_broadcast(links: Links, outage_snr_db: float) -> Floats:
    hears_both = np.minimum(links.bs_relay_db, links.ue_relay_db) >= outage_snr_db
    broadcast = r_bc(links)
    return np.where(hears_both & (broadcast > 0), broadcast, -np.inf)
