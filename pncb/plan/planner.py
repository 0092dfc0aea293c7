"""Relay selection over known positions, with the base station's own code."""

import sys
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basestation import rates, selection
from basestation.ascent import boundary_ratio, optimum_planar
from basestation.assignment import NO_RELAY, Indices, assign
from basestation.rates import Links, Powers
from basestation.selection.candidates import Candidates
from basestation.strategies import strategy_named
from common.catalog import STRATEGIES
from common.config.plugins import PLUGIN_ERRORS
from common.config.schema import Model, Position
from common.errors import RunError
from common.link_model import Floats
from pncb.plan.sites import Sites

#: What the paper's formulas take for `cell.outage_snr_db = "auto"`, which needs a running cell.
STAND_IN_OUTAGE_DB = 0.0
STAND_IN_NOTE = (
    f"SC-PNC has an outage threshold of {STAND_IN_OUTAGE_DB:g} dB here, and another "
    "cell.outage_snr_db may serve it better. A running cell finds the best."
)


class Network(NamedTuple):
    """Every radio parameter of the analysis."""

    model: Model
    powers: Powers
    outage_snr_db: float
    #: Whether nobody chose that threshold, so that a result must name it.
    outage_stands_in: bool = False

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

    def costs(
        self,
        method: str,
        users: Floats,
        relays: Floats,
        names: Sequence[str] = (),
        user_names: Sequence[str] = (),
    ) -> Floats:
        """[users, relays]: each score of a selection rule, negated."""
        user_names = user_names or [f"u{number + 1}" for number in range(len(users))]
        names = names or [f"r{number + 1}" for number in range(len(relays))]
        costs = np.empty((len(users), len(relays)))
        for row, ue, user in zip(costs, user_names, users, strict=True):
            try:
                row[:] = -selection.scores(method, _Modelled(self, ue, user, names, relays))
            except PLUGIN_ERRORS as error:
                raise RunError(f"the rule {method!r} raised {error!r}") from error
        return costs


class _Modelled(Candidates):
    """One user's relays as the path-loss law has them."""

    def __init__(
        self, network: Network, ue: str, user: Floats, names: Sequence[str], positions: Floats
    ) -> None:
        self.names, self.positions, self.outage_snr_db = names, positions, network.outage_snr_db
        self.ue, self.in_use = ue, np.zeros(len(names), bool)
        self._network, self._user = network, user

    def links(self) -> Links:
        return self._links

    def rates(self) -> Floats:
        return rates.r_pnc_b(self._links)

    def optimum(self) -> Position:
        x, y = self._user.tolist()
        return optimum_planar(self._network.model, self._network.powers, (x, y))

    @cached_property
    def _links(self) -> Links:
        return self._network.links(self._user, self.positions)


class UserPlan(NamedTuple):
    name: str
    relay: str | None
    optimum: Position
    rate: float
    rho_ma: float | None
    rho_bc: float | None
    time_share: float


def time_shares(chosen: Indices) -> Floats:
    """Each user's part of its relay's time, and zero for a user without one."""
    _, which, counts = np.unique(chosen, return_inverse=True, return_counts=True)
    return np.where(chosen == NO_RELAY, 0.0, 1 / counts[which])


def plan(network: Network, method: str, users: Sites, relays: Sites) -> list[UserPlan]:
    if method == "sc-pnc" and network.outage_stands_in:
        print(STAND_IN_NOTE, file=sys.stderr)
    costs = network.costs(method, users.positions, relays.positions, relays.names, users.names)
    chosen = assign(costs)
    links = network.links(users.positions, relays.positions[chosen])
    # A rule that has a strategy's name comes with that strategy's phases.
    scheme = strategy_named(method if method in STRATEGIES else "pnc-b")[0]
    rate = (scheme.paper_rate or rates.r_pnc_b)(links)
    rho_ma = np.full(len(chosen), 0.5) if scheme.equal_phases else rates.fractions(links)[0]
    columns = network.optima(users.positions), chosen, rate, rho_ma, time_shares(chosen)
    return [
        UserPlan(name, None, (x, y), 0.0, None, None, share)
        if relay == NO_RELAY
        else UserPlan(name, relays.names[relay], (x, y), rate, rho, 1 - rho, share)
        for name, (x, y), relay, rate, rho, share in zip(
            users.names, *(column.tolist() for column in columns), strict=True
        )
    ]
