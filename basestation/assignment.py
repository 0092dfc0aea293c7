"""Shares the relays out among the users, given a cost for each pair.

A lower cost is better, and an infinite one marks a relay that the user cannot use.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from common.config.schema import MAX_NODES
from common.link_model import Floats

Indices = NDArray[np.intp]

NO_RELAY = -1
_MAX_SQUARE_USERS = 500
_GROWTH = 3


def assign(costs: ArrayLike) -> Indices:
    """Each user's relay from costs[users, relays], or NO_RELAY where all are infinite.

    Users get a relay each where that is possible, and otherwise share as evenly as possible.
    Of such assignments, this is the one with the least total cost.
    """
    matrix = np.asarray(costs, dtype=np.float64)
    chosen = np.full(len(matrix), NO_RELAY, dtype=np.intp)
    if matrix.size == 0:
        return chosen
    served = np.flatnonzero(matrix.min(axis=1) < np.inf)
    chosen[served] = matrix.argmin(axis=1)[served]
    if len(set(chosen[served].tolist())) < len(served):
        relays = _contenders(matrix, served)
        chosen[served] = relays[_solve(matrix[np.ix_(served, relays)])]
    return chosen


def _contenders(costs: Floats, users: Indices) -> Indices:
    """The relays worth considering: each of n users ends up with one of its n cheapest."""
    count = len(users)
    wanted = (costs < np.inf).any(axis=0)
    if costs.shape[1] > count:
        cheapest = np.zeros_like(wanted)
        for user in users:
            cheapest[np.argpartition(costs[user], count)[:count]] = True
        wanted &= cheapest
    return np.flatnonzero(wanted)


def _solve(costs: Floats) -> Indices:
    users, relays = costs.shape
    # Each user already on a relay adds more to its cost than any other choice could save.
    spread = costs.max(where=costs < np.inf, initial=-np.inf) - costs.min()
    crowding = float(spread) * users + 1
    if users <= MAX_NODES:
        # SciPy's solver takes a second and 50 MB to import, which a daemon cannot spare.
        return _shortest_paths(costs, crowding, np.zeros(relays))
    seats = -(-users // relays)
    if seats > 2 and users > _MAX_SQUARE_USERS:
        # It also needs a column for every seat, which makes a matrix of users by users.
        return _by_growing_samples(costs, crowding)
    from scipy.optimize import linear_sum_assignment

    seated = costs if seats == 1 else np.hstack([costs + crowding * k for k in range(seats)])
    try:
        return np.asarray(linear_sum_assignment(seated)[1] % relays)
    except ValueError:  # Unusable pairs force some relay to take more than its even share.
        return _shortest_paths(costs, crowding, np.zeros(relays))


def _by_growing_samples(costs: Floats, crowding: float) -> Indices:
    """A sample of the users gives prices at which few of a larger sample need a search."""
    users, relays = costs.shape
    order = np.random.default_rng(0).permutation(users)
    sizes = [users]
    while smaller := sizes[0] // (_GROWTH * relays) * relays:
        sizes.insert(0, smaller)
    prices = np.zeros(relays)
    for size in sizes:
        share = size // relays
        chosen = _shortest_paths(costs[order[:size]], crowding, prices, share)
        if np.bincount(chosen, minlength=relays).min() < share:  # Too few can use some relay.
            return _shortest_paths(costs, crowding, np.zeros(relays))
    return chosen[np.argsort(order)]


class _Seated:
    """One relay's users; and for each relay, the least that moving one of them there would add."""

    def __init__(self, costs: Floats, relay: int) -> None:
        self._costs, self._relay = costs, relay
        self.users = np.empty(0, np.intp)
        self.move_costs = np.full(costs.shape[1], np.inf)
        self.movers = np.zeros(costs.shape[1], np.intp)

    def add(self, user: int) -> None:
        self.users = np.append(self.users, user)
        move_costs = self._costs[user] - self._costs[user, self._relay]
        self.movers[move_costs < self.move_costs] = user
        np.minimum(self.move_costs, move_costs, out=self.move_costs)

    def remove(self, user: int) -> None:
        """Another must remain."""
        self.users = users = self.users[self.users != user]
        (targets,) = (self.movers == user).nonzero()
        rows = users[:, None]
        move_costs = self._costs[rows, targets] - self._costs[rows, self._relay]
        self.move_costs[targets] = move_costs.min(axis=0)
        self.movers[targets] = users[move_costs.argmin(axis=0)]


def _shortest_paths(costs: Floats, crowding: float, prices: Floats, share: int = 0) -> Indices:
    """Minimum-cost flow: seat each user in turn, moving others along the cheapest chain.

    A relay's first `share` seats cost its opening price. If all of those get taken, that adds the
    same to every assignment, so the prices change only how long the search takes.
    """
    chosen = np.full(len(costs), NO_RELAY, dtype=np.intp)
    next_seat_costs = prices.copy()
    seated: dict[int, _Seated] = {}
    for user in range(len(costs)):
        chain = _cheapest_chain(costs[user], next_seat_costs, seated, prices)
        movers = [user, *(int(seated[here].movers[there]) for here, there in pairwise(chain))]
        if chain[-1] not in seated:
            seated[chain[-1]] = _Seated(costs, chain[-1])
        for relay, mover in zip(chain, movers, strict=True):
            seated[relay].add(mover)
            chosen[mover] = relay
        for relay, mover in zip(chain, movers[1:], strict=False):
            seated[relay].remove(mover)
        if (load := len(seated[chain[-1]].users)) >= share:
            next_seat_costs[chain[-1]] = crowding * load
    return chosen


def _cheapest_chain(
    user_costs: Floats, next_seat_costs: Floats, seated: dict[int, _Seated], prices: Floats
) -> list[int]:
    """Dijkstra's search. The new user takes the first relay, and each passes a user to the next.

    It raises `prices` so that every user stays on its cheapest relay, prices included, which is
    what keeps the lengths in the next search from being negative.
    """
    reach = user_costs + prices
    previous = np.full(len(prices), NO_RELAY, dtype=np.intp)
    open_prices = prices.copy()
    settled: dict[int, float] = {}
    least, end = np.inf, NO_RELAY
    while (length := reach[relay := int(reach.argmin())]) < least:
        settled[relay], reach[relay], open_prices[relay] = length, np.inf, np.inf
        unpriced = length - prices[relay]
        if (total := unpriced + next_seat_costs[relay]) < least:
            least, end = total, relay
        if here := seated.get(relay):
            onward = here.move_costs + open_prices + unpriced
            previous[onward < reach] = relay
            np.minimum(reach, onward, out=reach)
    for relay, length in settled.items():
        prices[relay] += least - length
    chain = [end]
    while previous[chain[-1]] != NO_RELAY:
        chain.append(int(previous[chain[-1]]))
    return chain[::-1]
