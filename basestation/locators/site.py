"""What a locator is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from common.config.schema import CellSettings, Model, Position
from common.link_model import Floats

#: How often the truth lies within a radius.
COVERAGE = 0.9

#: From levels in dB, [row, receiver] with NaN for no reading, to [row, (x, y, radius)] in metres.
Place: TypeAlias = Callable[[Floats], Floats]


class Calibration(NamedTuple):
    """Says that the levels are SNRs of a sender of known power, as they are in a running cell."""

    power_dbm: float
    #: Measured less modelled SNR, on links of known length: how far the law can be trusted.
    misfits_db: Sequence[float] = ()
    #: Which of the receivers is the base station.
    basestation: int = 0
    #: Where the sender is said to be. It only breaks ties between bearings.
    hint: Position | None = None
    #: About the longest link that there may be.
    reach_m: float = CellSettings().max_range_m


@dataclass(frozen=True)
class Site:
    """The receivers, and a survey: their levels from a sender at known places. It may be empty."""

    names: Sequence[str]
    receivers: Floats  # [receiver, x or y], in metres.
    positions: Floats  # [row, x or y]
    levels_db: Floats  # [row, receiver], with NaN for no reading.
    model: Model = field(default_factory=Model)
    calibration: Calibration | None = None

    @classmethod
    def unsurveyed(
        cls, names: Sequence[str], receivers: Floats, model: Model, calibration: Calibration | None
    ) -> "Site":
        no_rows = np.empty((0, 2)), np.empty((0, len(names)))
        return cls(names, receivers, *no_rows, model, calibration)

    def of_rows(self, rows: NDArray[Any]) -> "Site":
        return replace(self, positions=self.positions[rows], levels_db=self.levels_db[rows])

    def of_receivers(self, columns: NDArray[Any]) -> "Site":
        names = np.array(self.names, object)[columns].tolist()
        receivers, levels_db = self.receivers[columns], self.levels_db[:, columns]
        return replace(self, names=names, receivers=receivers, levels_db=levels_db)

    @cached_property
    def corners(self) -> Floats:
        """The south-west and north-east of the receivers and the survey, less any stray rows."""
        points = self.receivers
        if len(self.positions):
            points = np.vstack([points, np.quantile(self.positions, [0.005, 0.995], axis=0)])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def width_m(self) -> float:
        return max(float(np.ptp(self.corners, axis=0).max()), 1.0)

    @property
    def height_m(self) -> float:
        """How far the antennas are taken to stand above the sender, so that no distance is 0."""
        return self.width_m / 100


def row_by_row(place_one: Callable[[Floats], Floats]) -> Place:
    return lambda levels_db: np.array([place_one(row) for row in levels_db])


def squares_of(positions: Floats, side_m: float) -> NDArray[np.intp]:
    """Which square each position is in, numbering from 0 only those that hold any."""
    column, row = np.floor((positions - positions.min(axis=0)) / side_m).astype(np.int64).T
    return np.asarray(np.unique(column * (row.max() + 1) + row, return_inverse=True)[1])


def distances_m(points: Floats, others: Floats) -> Floats:
    """[point, other]."""
    dx, dy = points[:, :1] - others[:, 0], points[:, 1:] - others[:, 1]
    return np.asarray(np.sqrt(dx * dx + dy * dy))


def covering_radius_m(distances_m: Floats, weights: Floats) -> float:
    """The least distance within which lies COVERAGE of the weight."""
    order = np.argsort(distances_m)
    within = np.cumsum(weights[order])
    return float(distances_m[order[np.searchsorted(within, COVERAGE * within[-1])]])
