"""What each relay would cost a UE under the cell's strategy, from what has been measured."""

import math

import numpy as np
from numpy.typing import NDArray

from basestation import adaptation, rates, selection
from basestation.ascent import optimum_planar
from basestation.rates import Links, Powers
from common.config.schema import Config, Position, UeSettings
from common.link_model import Floats

#: The relay in use is left only for one that is better by this share: of the rate, or for
#: Algorithm 1, of the distance from the base station to the optimum.
_RATE_MARGIN = 0.05
_DISTANCE_MARGIN = 0.03
_WEAK_MARGIN_DB = 1.0
#: With adaptive rates, relays rank by what those would carry. The paper's formulas break ties.
_TIE_BREAK = 0.01


def optimum_for(config: Config, ue: UeSettings, position: Position | None) -> Position | None:
    """Algorithm 1's best place for a relay; None where the cell has no geometry."""
    if position is None or not all(relay.position for relay in config.relay):
        return None
    relay_dbm = sum(relay.power_dbm for relay in config.relay) / len(config.relay)
    powers = Powers(config.basestation.power_dbm, relay_dbm, ue.power_dbm)
    return optimum_planar(config.model, powers, position)


def relay_costs(
    config: Config, links: Links, usable: NDArray[np.bool_], optimum: Position | None, in_use: int
) -> Floats:
    """One cost for each relay. Of those `usable`, one that the strategy or the slowest rate rules
    out is infinite too, unless there is no other."""
    weakest_db = np.where(usable, np.array(links).min(axis=0), -np.inf)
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
        paper = -rates.r_four_slot(links)
        return _TIE_BREAK * paper - _four_slot_rates(links) if cell.mcs == "auto" else paper, 0.0
    if cell.strategy == "sc-pnc":
        return selection.sc_pnc_costs(links, cell.outage_snr_db), 0.0
    if optimum is None:
        paper = selection.best_costs(links)
        if cell.mcs != "auto":
            return paper, 0.0
        return _TIE_BREAK * paper - _pnc_b_rates(links, joint="joint" in cell.stages), 0.0
    positions = np.array([relay.position for relay in config.relay])
    return selection.gradient_costs(optimum, positions)[0], _DISTANCE_MARGIN * math.hypot(*optimum)


def _four_slot_rates(links: Links) -> Floats:
    """In bits a tone, at the rates that each hop would really get."""
    ladder = adaptation.lone_ladder()
    hops = [[adaptation.choose(ladder, snr).efficiency for snr in row] for row in np.array(links)]
    return np.asarray(1 / (1 / np.array(hops)).sum(axis=0))


def _pnc_b_rates(links: Links, *, joint: bool) -> Floats:
    """Likewise. The paper's lattice rate misses what QAM loses when the two powers are close."""
    found = []
    for a_r, b_r, r_a, r_b in np.nan_to_num(np.array(links), neginf=-200).T.tolist():
        ma = adaptation.choose(
            adaptation.collision_ladder(abs(a_r - b_r), joint=joint), min(a_r, b_r)
        )
        bc = adaptation.choose(adaptation.lone_ladder(), min(r_a, r_b))
        found.append(1 / (1 / ma.efficiency + 1 / bc.efficiency))
    return np.array(found)
