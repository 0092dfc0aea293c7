"""A block's chance at each rate, from the SNR that each was measured to need.

This folder holds a table for each code.
"""

from functools import cache, lru_cache
from importlib.resources import files
from typing import Literal

import msgspec
import numpy as np

from common.catalog import DEFAULT_STAGES, PAPER_STAGES
from common.fec.codes import CODES
from common.fec.mcs import BITS_PER_TONE, Mcs, parse_mcs
from common.link_model import Floats
from common.phy.moments import GAP

#: The table holds the SNR at which this share of blocks fails.
TABLE_ERRORS = 0.04
_GAP_STEP_DB = 0.5
#: A wider gap costs only through the stronger sender's distortion, which a measured SNR includes.
_WIDEST_GAP_DB = 16.0
#: What is left of a moment's worth for each step by which the modulation is too dense for it.
_DENSER_SHARE = 0.9
#: Stands for a rate that no SNR tried was enough for.
_NEVER_DB = 200.0
#: With so many steps of credit, a collision is taken to need no more than a lone sender.
MOST_CREDIT = 10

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

    def __init__(self, code: str, needs_db: dict[str, Floats]) -> None:
        """Each rate's threshold at gaps of 0, _GAP_STEP_DB and so on."""
        names = sorted(needs_db, key=lambda name: (parse_mcs(name).efficiency, needs_db[name][-1]))
        self._steepness = CODES[code].steepness
        self.names = tuple(names)
        self.rungs = [parse_mcs(name) for name in names]
        self.efficiencies = np.array([mcs.efficiency for mcs in self.rungs])
        modulations = list(BITS_PER_TONE.values())
        self.modulations = np.array([modulations.index(mcs.bits_per_tone) for mcs in self.rungs])
        self.needs_db = np.array([needs_db[name] for name in names])
        # By gap and rung: the logarithm of the odds against a block at 0 dB.
        at_threshold = np.log(TABLE_ERRORS / (1 - TABLE_ERRORS))
        exponents = self._steepness * self.needs_db.T + at_threshold
        self._exponents = np.ascontiguousarray(exponents, np.float32)
        # For each modulation, the SNR that each of its rates needs alone, and what it carries.
        self._curves = [
            (np.maximum.accumulate(self.needs_db[own, -1]), self.efficiencies[own])
            for own in self.modulations == np.unique(self.modulations)[:, None]
        ]

    def success(self, moments: Floats, trim_db: Floats | float = 0.0) -> Floats:
        """[..., rungs]: a block's chance at each of the moments [..., columns], if each modulation
        needs `trim_db` more SNR."""
        steps = np.rint(moments[..., GAP] / _GAP_STEP_DB).astype(int)
        snrs = (self._steepness * (moments[..., :GAP] - trim_db)).astype(np.float32)
        exponents = self._exponents.take(steps, axis=0, mode="clip")
        exponents -= snrs.take(self.modulations, axis=-1)
        odds_against = np.exp(exponents.clip(-50, 50, out=exponents), out=exponents)
        odds_against += 1
        return np.asarray(np.reciprocal(odds_against, out=odds_against))

    def nearest(self, mcs: Mcs) -> int:
        """The rung that is most like any MCS."""
        distances = [
            abs(r.bits_per_tone - mcs.bits_per_tone) + abs(r.code_rate - mcs.code_rate)
            for r in self.rungs
        ]
        return distances.index(min(distances))

    def bits_heard(self, moments: Floats, trim_db: Floats | float) -> Floats:
        """[..., modulations]: the bits a tone that a lone transmission gets across.

        A moment is worth those of the fastest rate that it supports, of the block's own modulation
        or a sparser one.
        """
        snrs_db = moments[..., :GAP] - trim_db
        bits, sparser = np.zeros(snrs_db.shape), np.zeros(snrs_db.shape[:-1])
        for modulation, (needs_db, efficiencies) in enumerate(self._curves):
            own = np.interp(snrs_db[..., modulation], needs_db, efficiencies, left=0)
            bits[..., modulation] = sparser = np.maximum(own, _DENSER_SHARE * sparser)
        return bits


@cache
def thresholds(code: str) -> Thresholds:
    data = files(__package__).joinpath(f"{code}.json").read_bytes()
    return msgspec.json.decode(data, type=Thresholds)


@cache
def lone_ladder(code: str) -> Ladder:
    return Ladder(code, {name: _known([snr_db]) for name, snr_db in thresholds(code).lone.items()})


@lru_cache(maxsize=64)
def collision_ladder(code: str, stages: tuple[str, ...], credit: int = 0) -> Ladder:
    """The `credit` is for plug-in stages: see plugin_credit.py."""
    measured_db, tables = thresholds(code).gaps_db, _tables_for(code, stages)
    gaps_db = np.arange(0, _WIDEST_GAP_DB + _GAP_STEP_DB, _GAP_STEP_DB)

    def needs_db(name: str) -> Floats:
        each = [np.interp(gaps_db, measured_db, _known(table[name])) for table in tables]
        needs_db, lone_db = np.min(each, axis=0), _known([thresholds(code).lone[name]])
        return np.asarray(needs_db - credit / MOST_CREDIT * (needs_db - lone_db).clip(min=0))

    return Ladder(code, {name: needs_db(name) for name in tables[0]})


def _tables_for(code: str, stages: tuple[str, ...]) -> list[ByGap]:
    """Stages do at least as well as any measured set among them. Those that were never measured
    start from the paper's three, and their errors correct that."""
    table = thresholds(code)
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
