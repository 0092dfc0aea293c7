"""Shares the relays out among the users, given a cost for each pair.

A lower cost is better, and an infinite one marks a relay that the user cannot use.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from common.config.schema import MAX_NODES
from common.link_model import Floats

Indices = NDArray[np.intp]

NO_RELAY = -1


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
        return _shortest_paths(costs, crowding)
    from scipy.optimize import linear_sum_assignment

    seats = -(-users // relays)
    seated = costs if seats == 1 else np.hstack([costs + crowding * k for k in range(seats)])
    try:
        return np.asarray(linear_sum_assignment(seated)[1] % relays)
    except ValueError:  # Unusable pairs force some relay to take more than its even share.
        return _shortest_paths(costs, crowding)


def _shortest_paths(costs: Floats, crowding: float) -> Indices:
    """Minimum-cost flow: seat each user in turn, moving others along the cheapest chain."""
    users, relays = costs.shape
    chosen = np.full(users, NO_RELAY, dtype=np.intp)
    prices = np.zeros(relays)
    for user in range(users):
        relay, mover = _cheapest_chain(costs, crowding, chosen, prices, user)
        while relay != NO_RELAY:
            moved = mover[relay]
            chosen[moved], relay = relay, int(chosen[moved])
    return chosen


def _cheapest_chain(
    costs: Floats, crowding: float, chosen: Indices, prices: Floats, user: int
) -> tuple[int, Indices]:
    """Dijkstra's search for the relay that gains a user, and who would move to each relay.

    It raises `prices` so that every user stays on its cheapest relay, prices included, which is
    what keeps the lengths in the next search from being negative.
    """
    reach = costs[user] + prices
    mover = np.full(len(prices), user, dtype=np.intp)
    open_prices = prices.copy()
    settled: dict[int, float] = {}
    least, end = np.inf, NO_RELAY
    while (length := reach[relay := int(reach.argmin())]) < least:
        settled[relay], reach[relay], open_prices[relay] = length, np.inf, np.inf
        seated = (chosen == relay).nonzero()[0].tolist()
        unpriced = length - prices[relay]
        if (total := unpriced + crowding * len(seated)) < least:
            least, end = total, relay
        for other in seated:
            onward = costs[other] + open_prices + (unpriced - costs[other, relay])
            mover[onward < reach] = other
            np.minimum(reach, onward, out=reach)
    for relay, length in settled.items():
        prices[relay] += least - length
    return end, mover
