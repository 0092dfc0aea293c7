"""Log-normal shadowing, as one fixed landscape that all links share."""

import math

import numpy as np

from common.config.schema import Position

_WAVES = 256


class Shadowing:
    """A Gaussian gain in dB for each pair of places, the same in both directions.

    When either end moves by d, it keeps a correlation of exp(-d / distance_m): Gudmundson's model.
    It is a sum of plane waves over both ends' coordinates, whose wave numbers are drawn from that
    correlation's spectrum: P(|k| < x) = 1 - 1 / sqrt(1 + (x distance_m)^2).
    """

    def __init__(self, sigma_db: float, distance_m: float, rng: np.random.Generator) -> None:
        self._sigma_db, self._distance_m = sigma_db, distance_m
        shape = (2, _WAVES)
        sizes = np.sqrt((1 - rng.random(shape)) ** -2 - 1) / distance_m
        angles = 2 * np.pi * rng.random(shape)
        self._wave_numbers = np.concatenate([sizes * np.cos(angles), sizes * np.sin(angles)])
        self._phases = 2 * np.pi * rng.random(_WAVES)

    def gain_db(self, one: Position, other: Position) -> float:
        (x, y), (u, v) = sorted((one, other))
        both_ways = np.array([(x, u, y, v), (u, x, v, y)]) @ self._wave_numbers
        total = float(np.cos(both_ways + self._phases).sum())
        # The two ways are alike where the ends are close, which adds to their sum's variance.
        likeness = math.exp(-2 * math.dist(one, other) / self._distance_m)
        return self._sigma_db * total / math.sqrt(_WAVES * (1 + likeness))
