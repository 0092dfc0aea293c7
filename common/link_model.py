"""The paper's link model (equations 1 and 2): free space out to d0, then a power law."""

import math
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from common.config.schema import SPEED_OF_LIGHT_M_S, Model

Floats: TypeAlias = NDArray[np.float64]
Values: TypeAlias = float | Floats


def _reference_snr_db(model: Model, power_dbm: Values) -> Values:
    """The SNR at the reference distance d0."""
    wavelength_m = SPEED_OF_LIGHT_M_S / model.carrier_hz
    loss_db = 20 * math.log10(4 * math.pi * model.reference_distance_m / wavelength_m)
    return power_dbm - loss_db - model.noise_dbm


@overload
def snr_db(model: Model, power_dbm: float, distance_m: float) -> float: ...  # type: ignore[overload-overlap]
@overload
def snr_db(model: Model, power_dbm: Values, distance_m: Values) -> Floats: ...
def snr_db(model: Model, power_dbm: Values, distance_m: Values) -> Any:
    """The mean SNR of a link. The power law starts at d0, so a shorter link counts as d0."""
    ratio = np.maximum(distance_m / model.reference_distance_m, 1.0)
    return _reference_snr_db(model, power_dbm) - 10 * model.path_loss_exponent * np.log10(ratio)


@overload
def distance_m(model: Model, power_dbm: float, snr_db: float) -> float: ...  # type: ignore[overload-overlap]
@overload
def distance_m(model: Model, power_dbm: Values, snr_db: Values) -> Floats: ...
def distance_m(model: Model, power_dbm: Values, snr_db: Values) -> Any:
    """The length of a link with this mean SNR: the inverse of `snr_db`, so never under d0."""
    excess_loss_db = np.maximum(_reference_snr_db(model, power_dbm) - snr_db, 0.0)
    return model.reference_distance_m * 10 ** (excess_loss_db / (10 * model.path_loss_exponent))
