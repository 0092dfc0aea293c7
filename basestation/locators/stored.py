"""The file of `cell.survey`, which `pncb locate --export` writes."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from basestation.locators import Locator
from basestation.locators.site import Site
from common.config.schema import Decibels, Model, Position
from common.errors import UsageError

_Positive = Annotated[float, msgspec.Meta(gt=0)]


class StoredSurvey(msgspec.Struct, frozen=True):
    version: Literal[1]
    #: Every place is in metres from the base station.
    receivers: dict[str, Position]
    #: The locator that was tested on it, and the scales that made its radii hold.
    method: str
    radius_scales: Annotated[list[tuple[_Positive, _Positive]], msgspec.Meta(min_length=1)]
    positions: Annotated[list[Position], msgspec.Meta(min_length=1)]
    levels_db: list[list[Decibels | None]]

    def __post_init__(self) -> None:
        widths = {len(row) for row in self.levels_db}
        if len(self.levels_db) != len(self.positions) or widths != {len(self.receivers)}:
            raise ValueError("each position needs a row of levels, with one for each receiver")

    def site(self, model: Model) -> Site:
        places = np.array(list(self.receivers.values())), np.array(self.positions)
        return Site(list(self.receivers), *places, np.array(self.levels_db, np.float64), model)


def write_survey(path: Path, site: Site, locator: Locator) -> None:
    receivers = dict(zip(site.names, site.receivers.round(3).tolist(), strict=True))
    rows = site.positions.round(3).tolist(), site.levels_db.tolist()  # JSON's NaN is null.
    stored = StoredSurvey(1, receivers, locator.name, list(locator.radius_scales), *rows)
    path.write_bytes(msgspec.json.encode(stored))


def read_survey(path: str) -> StoredSurvey:
    try:
        return msgspec.json.decode(Path(path).read_bytes(), type=StoredSurvey)
    except OSError as error:
        raise UsageError(f"cell.survey {path}: {error.strerror}") from None
    except msgspec.DecodeError as error:
        raise UsageError(
            f"cell.survey {path} is not as `pncb locate --export` writes it: {error}"
        ) from None
