"""The networks of the multi-cell study: hexagonal cells, each serving one UE near its edge through
the nearest of a ring of relays, and the remedies that they may all apply."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.link_model import Floats
from pncb.study.deployment import at_bearings

#: As shares of the cell's radius: the ring of six relays, and the nearest that a UE comes.
RELAY_RING, NEAREST_UE = 0.56, 0.6
#: The rings of neighbours around the middle cell. Three cells all touch each other instead.
_RINGS = {7: 1, 19: 2}
_TRIO = ((0, 0), (1, 0), (0, 1))


class Remedy(NamedTuple):
    label: str
    is_aligned: bool = True
    #: Of the band, of which each cell takes one.
    parts: int = 1
    has_boundary: bool = False
    has_cut: bool = False
    is_alone: bool = False


#: No remedy, but the yardstick: the same cells, out of each other's reach.
ALONE = "alone"
REMEDIES = {
    ALONE: Remedy("No neighbours", is_alone=True),
    "free": Remedy("Free-running", is_aligned=False),
    "aligned": Remedy("Aligned"),
    "half": Remedy("Half the band", parts=2),
    "quarter": Remedy("A quarter", parts=4),
    "boundary": Remedy("Boundary", has_boundary=True),
    "cut": Remedy("Cut", has_cut=True),
    "both": Remedy("Boundary and cut", has_boundary=True, has_cut=True),
}


class Tuning(NamedTuple):
    """`cell.phase_boundary`, with None for auto, and `cell.basestation_cut_db`."""

    boundary: float | None = None
    cut_db: float = 0.0


class Grid(NamedTuple):
    #: [cells, 2], in steps to the east and to the north-east.
    steps: NDArray[np.int64]
    #: Whether each cell's UEs are counted: of 7 or 19, those with all six neighbours.
    counted: NDArray[np.bool_]

    @classmethod
    def of(cls, cells: int) -> "Grid":
        if cells == len(_TRIO):
            return cls(np.array(_TRIO), np.ones(cells, bool))
        rings = _RINGS[cells]
        steps = np.array(list(product(range(-rings, rings + 1), repeat=2)))
        ring = (np.abs(steps).sum(axis=1) + np.abs(steps.sum(axis=1))) // 2
        return cls(steps[ring <= rings], ring[ring <= rings] < rings)

    def origins(self, radius_m: float) -> Floats:
        return np.asarray(self.steps @ [[1, 0], [0.5, 0.75**0.5]] * math.sqrt(3) * radius_m)

    def parts(self, count: int) -> NDArray[np.int64]:
        """Each cell's part of the band. Of two, a cell shares its own with two of its neighbours,
        and of four with none."""
        return np.asarray((self.steps % 2) @ [1, 2] % count)


def dropped(rng: np.random.Generator, radius_m: float, drops: int, cells: int) -> Floats:
    """[drops, cells, 3, 2]: the base station, the relay and the UE, from that base station."""
    count, sides = drops * cells, at_bearings(np.ones(6), np.arange(6) * np.pi / 3)
    ues = np.zeros((0, 2))
    while len(ues) < count:
        tried = rng.uniform(-1, 1, (count, 2))
        is_inside = (tried @ sides.T).max(axis=1) <= 0.75**0.5
        ues = np.vstack([ues, tried[is_inside & (np.hypot(*tried.T) >= NEAREST_UE)]])[:count]
    sectors = np.floor(np.arctan2(ues[:, 1], ues[:, 0]) / (np.pi / 3))
    relays = at_bearings(np.full(count, RELAY_RING), (sectors + 0.5) * np.pi / 3)
    places = np.stack([np.zeros_like(ues), relays, ues], axis=1)
    return np.asarray(radius_m * places.reshape(drops, cells, 3, 2))
