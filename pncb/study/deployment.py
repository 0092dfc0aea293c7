"""The random cells of the analytic studies: users, relays and fading."""

import functools

import numpy as np

from basestation.ascent import optimum_linear
from basestation.rates import Links
from common.errors import UsageError
from common.link_model import Floats
from pncb.plan.planner import Network

USERS = 100
_MAX_STEPS = 200


def disc(rng: np.random.Generator, radius_m: float) -> Floats:
    """The paper's 100 users, uniform over the cell."""
    return at_bearings(radius_m * np.sqrt(rng.random(USERS)), rng.uniform(0, 2 * np.pi, USERS))


def at_bearings(distances_m: Floats, bearings_rad: Floats) -> Floats:
    return np.column_stack([distances_m * np.cos(bearings_rad), distances_m * np.sin(bearings_rad)])


def _steps(spacing_m: float, radius_m: float) -> int:
    if not 1 <= radius_m / spacing_m <= _MAX_STEPS:
        raise UsageError(
            f"this study puts relays every {spacing_m:.0f} m out to {radius_m:.0f} m, which gives"
            f" {'none' if radius_m < spacing_m else 'too many'}; change model.cell_radius_m"
        )
    return int(radius_m / spacing_m)


def line(spacing_m: float, radius_m: float) -> Floats:
    """The linear model's relays."""
    return np.outer(np.arange(1.0, _steps(spacing_m, radius_m) + 1), [spacing_m, 0])


def grid(spacing_m: float, radius_m: float, shift: float | Floats = 0.0) -> Floats:
    """Relays on a square grid through the base station, or `shift` spacings off it."""
    steps = _steps(spacing_m, radius_m) + 1
    indices = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1).T
    points: Floats = (indices + shift) * float(spacing_m)
    reach_m = np.hypot(*points.T)
    return points.compress((reach_m > 0) & (reach_m <= radius_m), axis=0)


def faded(rng: np.random.Generator, links: Links, shape: tuple[int, ...]) -> Links:
    """Rayleigh fading: independent on each side of each relay, and the same in both directions."""
    bs_side_db, ue_side_db = 10 * np.log10(rng.exponential(size=(2, *shape)))
    return Links(
        links.bs_relay_db + bs_side_db,
        links.ue_relay_db + ue_side_db,
        links.relay_bs_db + bs_side_db,
        links.relay_ue_db + ue_side_db,
    )


def nearest_costs(network: Network, users: Floats, relays: Floats) -> Floats:
    """`gradient`'s costs, with Algorithm 1 interpolated from a table: studies need millions."""
    share: Floats = np.interp(np.linalg.norm(users, axis=1), *_optimum_table(network))
    optima = users * share[:, None]
    dx, dy = optima[:, :1] - relays[:, 0], optima[:, 1:] - relays[:, 1]
    return np.asarray(np.sqrt(dx * dx + dy * dy))


@functools.cache
def _optimum_table(network: Network) -> tuple[Floats, Floats]:
    users_m = np.geomspace(1e-3, 1e2, 1500) * network.model.cell_radius_m
    optima_m = [optimum_linear(network.model, network.powers, x) for x in users_m.tolist()]
    return users_m, np.array(optima_m) / users_m
