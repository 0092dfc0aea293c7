"""What each relay would cost a UE under the cell's strategy, from what has been measured."""

import math

import numpy as np
from numpy.typing import NDArray

from basestation import adaptation, rates, selection
from basestation.ascent import optimum_planar
from basestation.rates import Links, Powers
from common.config.schema import Config, Position, Ue
from common.link_model import Floats

#: The relay in use is left only for one that is better by this share: of the rate, or for
#: Algorithm 1, of the distance from the base station to the optimum.
_RATE_MARGIN = 0.05
_DISTANCE_MARGIN = 0.03
_WEAK_MARGIN_DB = 1.0


def optimum_for(config: Config, ue: Ue, position: Position | None) -> Position | None:
    """Algorithm 1's best place for a relay; None where the cell has no geometry."""
    if position is None or not all(relay.position for relay in config.relay):
        return None
    relay_dbm = sum(relay.power_dbm for relay in config.relay) / len(config.relay)
    powers = Powers(config.basestation.power_dbm, relay_dbm, ue.power_dbm)
    return optimum_planar(config.model, powers, position)


def relay_costs(
    config: Config, links: Links, offered: NDArray[np.bool_], optimum: Position | None, in_use: int
) -> Floats:
    """One cost for each relay. Of those `offered`, one that the strategy or the slowest rate rules
    out is infinite too, unless there is no other."""
    weakest_db = np.where(offered, np.array(links).min(axis=0), -np.inf)
    costs, margin = _by_strategy(config, links, optimum)
    if in_use != selection.NO_RELAY:
        costs[in_use] -= margin or _RATE_MARGIN * max(0.0, -costs[in_use])
        weakest_db[in_use] += _WEAK_MARGIN_DB
    costs[weakest_db < adaptation.lone_ladder()[-1][1]] = np.inf
    return costs if costs.min() < np.inf else np.asarray(-weakest_db)


def _by_strategy(config: Config, links: Links, optimum: Position | None) -> tuple[Floats, float]:
    """The costs; and the margin for the relay in use, or zero where the costs are rates."""
    cell = config.cell
    if cell.strategy == "four-slot":
        return -_four_slot_rates(links, adaptive=cell.mcs == "auto"), 0.0
    if cell.strategy == "sc-pnc":
        return selection.sc_pnc_costs(links, cell.outage_snr_db), 0.0
    if optimum is None:
        return selection.best_costs(links), 0.0
    positions = np.array([relay.position for relay in config.relay])
    return selection.gradient_costs(optimum, positions)[0], _DISTANCE_MARGIN * math.hypot(*optimum)


def _four_slot_rates(links: Links, *, adaptive: bool) -> Floats:
    """By the rates that each hop would really get, with the capacities to break ties."""
    bound = rates.r_four_slot(links)
    if not adaptive:
        return bound
    ladder = adaptation.lone_ladder()
    hops = [[adaptation.choose(ladder, snr).efficiency for snr in row] for row in np.array(links)]
    return np.asarray(1 / (1 / np.array(hops)).sum(axis=0) + 0.01 * bound)
