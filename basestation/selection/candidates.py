"""What a selection rule gets to see: the relays that one UE could use."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from basestation.rates import Links
from common.config.schema import Position
from common.link_model import Floats

#: The relay in use is left only for one whose rate is better by this share.
_RATE_MARGIN = 0.03


class _CandidateTuple(NamedTuple):
    """Rules written for 0.2.0 may unpack these seven, so no field can be added here."""

    name: str
    position: Position | None  # In metres from the base station, if the cell file gives one.
    bs_relay_db: float
    ue_relay_db: float
    relay_bs_db: float
    relay_ue_db: float
    in_use: bool  # Whether this UE uses it now.


class Candidate(_CandidateTuple):
    """One relay. Each SNR is named sender first. `ue` is an attribute, outside the tuple."""

    ue: str = ""  # The name of the UE that is being served.


class Candidates(ABC):
    """The same as columns, an element a relay. They are measured in a cell, or else modelled."""

    ue: str
    names: Sequence[str]
    positions: Floats  # NaN where unknown.
    in_use: NDArray[np.bool_]
    outage_snr_db: float | Literal["auto"]

    @abstractmethod
    def links(self) -> Links: ...

    @abstractmethod
    def rates(self) -> Floats:
        """What each relay would carry each way, in bits a tone."""

    @abstractmethod
    def optimum(self) -> Position | None:
        """Algorithm 1's best place for this UE's relay; None where there is no geometry."""

    def with_margin(self, rates: Floats, margin: float = _RATE_MARGIN) -> Floats:
        """So that noise in the measurements does not move the UE back and forth."""
        return np.where(self.in_use & (rates > 0), rates * (1 + margin), rates)

    def __iter__(self) -> Iterator[Candidate]:
        snrs_db = np.array(self.links()).T.tolist()
        rows = zip(self.names, self.positions.tolist(), snrs_db, self.in_use.tolist(), strict=True)
        for name, (x, y), (a_r, b_r, r_a, r_b), in_use in rows:
            position = None if math.isnan(x) else (x, y)
            candidate = Candidate(name, position, a_r, b_r, r_a, r_b, in_use)
            candidate.ue = self.ue
            yield candidate
