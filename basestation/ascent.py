"""Algorithm 1: the best place for a user's relay, by gradient ascent on F = ln f.

It departs from the paper in two ways. The derivatives are exact, because the high-SNR ones stop
10 to 15 m short for far users. And the step starts at `model.step_size` (in km), then doubles or
halves as it succeeds or fails, so it finds the same peak in tens of steps in a cell of any size.
"""

import math
from collections.abc import Callable
from functools import partial

from basestation.rates import Powers
from common.config.schema import Model, Position
from common.link_model import snr_db

_TOLERANCE = 1e-6  # of the distance from the base station
_MAX_STEPS = 500


def boundary_ratio(model: Model, powers: Powers) -> float:
    """Lemma 1's D. The two uplinks are equal at x_B / D, and no relay is needed beyond r / D."""
    imbalance_db = powers.ue_dbm - powers.basestation_dbm
    return 1 + math.pow(10, imbalance_db / (10 * model.path_loss_exponent))


def optimum_linear(model: Model, powers: Powers, user_m: float) -> float:
    """The best distance from the base station for the relay of a user this far out."""
    if powers.ue_dbm > powers.basestation_dbm:
        # Lemma 1's second case, which is the third with the two ends exchanged.
        mirrored = Powers(powers.ue_dbm, powers.relay_dbm, powers.basestation_dbm)
        return user_m - optimum_linear(model, mirrored, user_m)
    start_m = user_m / 2
    end_m = min(user_m / boundary_ratio(model, powers), user_m - model.reference_distance_m)
    if end_m <= start_m:
        return start_m
    gammas = _gamma(model, powers.ue_dbm), _gamma(model, powers.relay_dbm)
    objective = partial(_objective, model.path_loss_exponent, *gammas, user_m / 1e3)
    return 1e3 * _ascend(objective, start_m / 1e3, end_m / 1e3, model.step_size)


def optimum_planar(model: Model, powers: Powers, user: Position) -> Position:
    """The best position for the relay of a user at (x, y).

    The ascent starts halfway to the user, and everywhere on that line the gradient points along
    it. So the simultaneous update of x and y is the linear one along the user's bearing.
    """
    user_m = math.hypot(*user)
    share = optimum_linear(model, powers, user_m) / user_m if user_m else 0.0
    return share * user[0], share * user[1]


def _gamma(model: Model, power_dbm: float) -> float:
    """The paper's Gamma, such that a link of d km has an SNR of Gamma / d^n."""
    d0_m = model.reference_distance_m
    at_d0 = math.pow(10, snr_db(model, power_dbm, d0_m) / 10)
    return at_d0 * math.pow(d0_m / 1e3, model.path_loss_exponent)


def _objective(
    n: float, gamma_ue: float, gamma_relay: float, user_km: float, relay_km: float
) -> tuple[float, float]:
    """F (less a constant) and F', from g, the UE's link to the relay, and h, the relay's onward."""
    uplink = gamma_ue * (user_km - relay_km) ** -n
    onward = gamma_relay * relay_km**-n
    g, h = math.log1p(uplink), math.log1p(onward)
    g_prime = n * uplink / ((1 + uplink) * (user_km - relay_km))
    h_prime = -n * onward / ((1 + onward) * relay_km)
    return -math.log(1 / g + 1 / h), g_prime / g + h_prime / h - (g_prime + h_prime) / (g + h)


def _ascend(
    objective: Callable[[float], tuple[float, float]], start_km: float, end_km: float, step: float
) -> float:
    x_km = start_km
    value, slope = objective(x_km)
    for _ in range(_MAX_STEPS):
        next_km = min(max(x_km + step * slope, start_km), end_km)
        next_value, next_slope = objective(next_km)
        # Armijo's rule: a step that gains under a quarter of what the slope promised is too long.
        if next_value - value > slope * (next_km - x_km) / 4:
            x_km, value, slope, step = next_km, next_value, next_slope, step * 2
        elif abs(next_km - x_km) > _TOLERANCE * x_km:
            step /= 2
        else:
            break
    # At high SNR, with a relay no stronger than the UE, f can dip and then rise to the far end.
    return end_km if objective(end_km)[0] > value else x_km
