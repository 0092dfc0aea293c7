"""What a locator is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from common.config.schema import Model, Position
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


def distances_m(points: Floats, others: Floats) -> Floats:
    """[point, other]."""
    dx, dy = points[:, :1] - others[:, 0], points[:, 1:] - others[:, 1]
    return np.asarray(np.sqrt(dx * dx + dy * dy))


def covering_radius_m(distances_m: Floats, weights: Floats) -> float:
    """The least distance within which lies COVERAGE of the weight."""
    order = np.argsort(distances_m)
    within = np.cumsum(weights[order])
    return float(distances_m[order[np.searchsorted(within, COVERAGE * within[-1])]])
