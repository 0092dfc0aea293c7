"""Relay selection over known positions, with the base station's own code."""

from typing import NamedTuple

import numpy as np

from basestation import rates, selection
from basestation.ascent import boundary_ratio, optimum_planar
from basestation.rates import Links, Powers
from basestation.selection import NO_RELAY, Indices
from common.config.schema import Model, Position
from common.link_model import Floats
from pncb.plan.sites import Sites

METHODS = ("gradient", "best", "sc-pnc")
_PAIRS_AT_ONCE = 50_000  # Keeps the temporary arrays in the processor's cache.


class Network(NamedTuple):
    """Every radio parameter of the analysis."""

    model: Model
    powers: Powers
    outage_snr_db: float

    @property
    def boundary_m(self) -> float:
        """r / D, beyond which no user in the cell wants a relay; r / 2 if UEs are stronger."""
        return self.model.cell_radius_m / min(boundary_ratio(self.model, self.powers), 2)

    def links(self, users: Floats, relays: Floats) -> Links:
        """The mean SNRs between arrays of (x, y) that broadcast together."""
        (user_x, user_y), (x, y) = np.moveaxis(users, -1, 0), np.moveaxis(relays, -1, 0)
        ue_relay_m = np.sqrt((user_x - x) ** 2 + (user_y - y) ** 2)
        return Links.modelled(self.model, self.powers, np.sqrt(x**2 + y**2), ue_relay_m)

    def optima(self, users: Floats) -> Floats:
        return np.array([optimum_planar(self.model, self.powers, user) for user in users.tolist()])

    def costs(self, method: str, users: Floats, relays: Floats) -> Floats:
        """[users, relays]"""
        if method == "gradient":
            return selection.gradient_costs(self.optima(users), relays)
        links = self.links(users[:, None], relays)
        if method == "best":
            return selection.best_costs(links)
        return selection.sc_pnc_costs(links, self.outage_snr_db)


class UserPlan(NamedTuple):
    name: str
    relay: str | None
    optimum: Position
    rate: float
    rho_ma: float | None
    rho_bc: float | None
    time_share: float


def choose_relays(network: Network, method: str, users: Floats, relays: Floats) -> Indices:
    costs = np.empty((len(users), len(relays)))
    step = max(1, _PAIRS_AT_ONCE // len(relays))
    for start in range(0, len(users), step):
        costs[start : start + step] = network.costs(method, users[start : start + step], relays)
    return selection.assign(costs)


def time_shares(chosen: Indices) -> Floats:
    """Each user's part of its relay's time, and zero for a user without one."""
    _, which, counts = np.unique(chosen, return_inverse=True, return_counts=True)
    return np.where(chosen == NO_RELAY, 0.0, 1 / counts[which])


def plan(network: Network, method: str, users: Sites, relays: Sites) -> list[UserPlan]:
    chosen = choose_relays(network, method, users.positions, relays.positions)
    links = network.links(users.positions, relays.positions[chosen])
    if method == "sc-pnc":
        rate, rho_ma = rates.r_pnc(links), np.full(len(chosen), 0.5)
    else:
        rate, rho_ma = rates.r_pnc_b(links), rates.fractions(links)[0]
    columns = network.optima(users.positions), chosen, rate, rho_ma, time_shares(chosen)
    return [
        UserPlan(name, None, (x, y), 0.0, None, None, share)
        if relay == NO_RELAY
        else UserPlan(name, relays.names[relay], (x, y), rate, rho, 1 - rho, share)
        for name, (x, y), relay, rate, rho, share in zip(
            users.names, *(column.tolist() for column in columns), strict=True
        )
    ]
