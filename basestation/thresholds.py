"""A block's chance at each rate, from the SNR that each was measured to need."""

from functools import cache, lru_cache
from importlib.resources import files
from typing import Literal

import msgspec
import numpy as np

from common.catalog import DEFAULT_STAGES, PAPER_STAGES
from common.link_model import Floats
from common.phy.effective_snr import GAP
from common.phy.mcs import BITS_PER_TONE, parse_mcs

#: The table holds the SNR at which this share of blocks fails.
TABLE_ERRORS = 0.04
#: How fast the odds of success rise, in nepers a decibel: tenfold in about a decibel.
_STEEPNESS = 2.5
_GAP_STEP_DB = 0.5
#: Stands for a rate that no SNR tried was enough for.
_NEVER_DB = 200.0

ByGap = dict[str, list[float | None]]


class Thresholds(msgspec.Struct, frozen=True):
    """`pncb study thresholds` measures these. For a collision they are the weaker sender's SNR,
    at each gap between the two senders; None means that no SNR tried was enough."""

    version: Literal[1]
    lone: dict[str, float | None]
    gaps_db: list[float]
    cascade: ByGap  # The paper's three stages.
    joint: ByGap  # All four.
    alone: dict[str, ByGap] = msgspec.field(default_factory=dict)  # By stage.


class Ladder:
    """The rates that one kind of hop can use. Each is a *rung*, and the slowest comes first."""

    def __init__(self, needs_db: dict[str, Floats]) -> None:
        """Each rate's threshold at gaps of 0, _GAP_STEP_DB and so on."""
        names = sorted(needs_db, key=lambda name: (parse_mcs(name).efficiency, needs_db[name][-1]))
        self.rungs = [parse_mcs(name) for name in names]
        self.efficiencies = np.array([mcs.efficiency for mcs in self.rungs])
        modulations = list(BITS_PER_TONE.values())
        self.modulations = np.array([modulations.index(mcs.bits_per_tone) for mcs in self.rungs])
        self.needs_db = np.array([needs_db[name] for name in names])

    def success(self, moments: Floats, trim_db: Floats | float = 0.0) -> Floats:
        """[moments, rungs]: a block's chance, if each modulation needs `trim_db` more SNR."""
        steps = (
            np.rint(moments[:, GAP] / _GAP_STEP_DB).astype(int).clip(0, self.needs_db.shape[1] - 1)
        )
        margins_db = (moments[:, :GAP] - trim_db)[:, self.modulations] - self.needs_db.T[steps]
        odds_against = np.exp(np.minimum(-_STEEPNESS * margins_db, 50))
        return np.asarray(1 / (1 + odds_against * (TABLE_ERRORS / (1 - TABLE_ERRORS))))


@cache
def thresholds() -> Thresholds:
    data = files(__package__).joinpath("thresholds.json").read_bytes()
    return msgspec.json.decode(data, type=Thresholds)


@cache
def lone_ladder() -> Ladder:
    return Ladder({name: _known([snr_db]) for name, snr_db in thresholds().lone.items()})


@lru_cache(maxsize=64)
def collision_ladder(stages: tuple[str, ...]) -> Ladder:
    measured_db, tables = thresholds().gaps_db, _tables_for(stages)
    gaps_db = np.arange(0, measured_db[-1] + _GAP_STEP_DB, _GAP_STEP_DB)

    def needs_db(name: str) -> Floats:
        each = [np.interp(gaps_db, measured_db, _known(table[name])) for table in tables]
        return np.asarray(np.min(each, axis=0))

    return Ladder({name: needs_db(name) for name in tables[0]})


def _tables_for(stages: tuple[str, ...]) -> list[ByGap]:
    """Stages do at least as well as any measured set among them. Those that were never measured
    start from the paper's three, and their errors correct that."""
    table = thresholds()
    measured: dict[tuple[str, ...], ByGap] = {
        PAPER_STAGES: table.cascade,
        DEFAULT_STAGES: table.joint,
    }
    measured |= {(stage,): rows for stage, rows in table.alone.items()}
    if stages in measured:
        return [measured[stages]]
    among = [rows for names, rows in measured.items() if set(names) <= set(stages)]
    return among or [table.cascade]


def _known(snrs_db: list[float | None]) -> Floats:
    return np.array([_NEVER_DB if snr_db is None else snr_db for snr_db in snrs_db])
