"""What each relay would cost a UE under the cell's strategy, from what has been measured."""

import numpy as np

from basestation import adaptation, rates, selection
from basestation.ascent import optimum_planar
from basestation.rates import Links, Powers
from common.config.schema import Config, Position, Ue
from common.link_model import Floats

#: The relay in use is left only for one that is better by this share: of the rate, or for
#: Algorithm 1, of the distance from the base station to the optimum.
_RATE_MARGIN = 0.05
_DISTANCE_MARGIN = 0.03
#: Added for a relay that the strategy rules out, but that is better than none.
_LAST_RESORT = 1e7


def optimum_for(config: Config, ue: Ue, position: Position | None) -> Position | None:
    """Algorithm 1's best place for a relay; None where the cell has no geometry."""
    if position is None or not all(relay.position for relay in config.relay):
        return None
    relay_dbm = sum(relay.power_dbm for relay in config.relay) / len(config.relay)
    powers = Powers(config.basestation.power_dbm, relay_dbm, ue.power_dbm)
    return optimum_planar(config.model, powers, position)


def relay_costs(config: Config, links: Links, optimum: Position | None, in_use: int) -> Floats:
    """One cost for each relay, infinite unless all four of its links have been measured."""
    cell = config.cell
    margin = None
    if cell.strategy == "four-slot":
        costs = -_four_slot_rates(links, adaptive=cell.mcs == "auto")
    elif cell.strategy == "sc-pnc":
        costs = selection.sc_pnc_costs(links, cell.outage_snr_db)
        costs = np.where(np.isinf(costs), _LAST_RESORT + selection.best_costs(links), costs)
    elif cell.selection == "gradient" and optimum:
        positions = np.array([relay.position for relay in config.relay])
        costs = selection.gradient_costs(optimum, positions)[0]
        margin = _DISTANCE_MARGIN * float(np.hypot(*optimum))
    else:
        costs = selection.best_costs(links)
    if in_use != selection.NO_RELAY:
        costs[in_use] -= margin or _RATE_MARGIN * max(0.0, -costs[in_use])
    weakest_db = np.array(links).min(axis=0)
    shortfall_db = adaptation.lone_ladder()[-1][1] - weakest_db
    return np.where(shortfall_db > 0, _LAST_RESORT * (2 + shortfall_db), costs)


def _four_slot_rates(links: Links, *, adaptive: bool) -> Floats:
    """By the rates that each hop would really get, with the capacities to break ties."""
    bound = rates.r_four_slot(links)
    if not adaptive:
        return bound
    ladder = adaptation.lone_ladder()
    hops = [[adaptation.choose(ladder, snr).efficiency for snr in row] for row in np.array(links)]
    return np.asarray(1 / (1 / np.array(hops)).sum(axis=0) + 0.01 * bound)
