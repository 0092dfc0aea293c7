"""Each hop's modulation and code rate: from its SNRs, corrected by the block errors seen."""

import math
from bisect import bisect_right
from functools import cache, lru_cache
from importlib.resources import files
from typing import Literal

import msgspec

from common.catalog import DEFAULT_STAGES, PAPER_STAGES
from common.phy.mcs import Mcs, parse_mcs

#: The table holds the SNR at which this share of blocks fails.
TABLE_ERRORS = 0.04
#: Above this share a hop backs off, and below it the hop returns towards the table.
_TOLERATED_ERRORS = 0.08
#: A report counts as no worse than this. In a deep fade every rate fails, and a rate low enough to
#: ride out most fades would waste the time between them.
_WORST_ERRORS = 0.3
_BACKOFF_DB_PER_BURST = 0.2
_MAX_BACKOFF_DB = 15.0
#: The rate in use keeps its place down to this far below its threshold.
_HYSTERESIS_DB = 0.3
#: Once the joint stage has lost this much for lack of time, it isn't counted on for a long while.
_PATIENCE_BURSTS = 3.0
_REST_BURSTS = 3000.0

ByGap = dict[str, list[float | None]]


class Thresholds(msgspec.Struct, frozen=True):
    """`pncb study thresholds` measures these. For a collision they are the weaker sender's SNR,
    at each gap between the two senders; None means that no SNR tried was enough."""

    version: Literal[1]
    lone: dict[str, float | None]
    gaps_db: list[float]
    cascade: ByGap  # The paper's three stages.
    joint: ByGap  # All four.
    alone: dict[str, ByGap] = {}  # By stage.


Ladder = list[tuple[Mcs, float]]


@cache
def thresholds() -> Thresholds:
    data = files(__package__).joinpath("thresholds.json").read_bytes()
    return msgspec.json.decode(data, type=Thresholds)


@cache
def lone_ladder() -> Ladder:
    return _ladder({name: _needed(snr_db) for name, snr_db in thresholds().lone.items()})


def collision_ladder(gap_db: float, stages: tuple[str, ...]) -> Ladder:
    return _collision_ladder(round(2 * min(gap_db, thresholds().gaps_db[-1])) / 2, stages)


@lru_cache(maxsize=1024)
def _collision_ladder(gap_db: float, stages: tuple[str, ...]) -> Ladder:
    gaps = thresholds().gaps_db
    above = min(bisect_right(gaps, gap_db), len(gaps) - 1)
    share = (gap_db - gaps[above - 1]) / (gaps[above] - gaps[above - 1])

    def between(row: list[float | None]) -> float:
        sides = ((1 - share, row[above - 1]), (share, row[above]))
        return sum(weight * _needed(snr_db) for weight, snr_db in sides if weight)

    tables = _tables_for(stages)
    return _ladder({name: min(between(table[name]) for table in tables) for name in tables[0]})


def _tables_for(stages: tuple[str, ...]) -> list[ByGap]:
    """Stages do at least as well as any measured set among them. Those that were never measured
    start from the paper's three, and the back-off corrects that."""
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


def _needed(snr_db: float | None) -> float:
    return math.inf if snr_db is None else snr_db


def _ladder(needs_db: dict[str, float]) -> Ladder:
    """Fastest first; of two that are as fast, the hardier first."""
    rungs = [(parse_mcs(name), snr_db) for name, snr_db in needs_db.items()]
    return sorted(rungs, key=lambda rung: (-rung[0].efficiency, rung[1]))


def choose(ladder: Ladder, snr_db: float, in_use: str | None = None) -> Mcs:
    """The fastest rate that the SNR supports, or else the slowest that there is."""
    for mcs, needed_db in ladder:
        if snr_db >= needed_db - _HYSTERESIS_DB * (mcs.name == in_use):
            return mcs
    return ladder[-1][0]


def backoff_after(backoff_db: float, bursts: float, failed_share: float) -> float:
    """The table knows only a flat, still channel, so errors can lower a rate but never raise it."""
    step_db = (
        _BACKOFF_DB_PER_BURST * bursts * (min(failed_share, _WORST_ERRORS) - _TOLERATED_ERRORS)
    )
    return min(max(backoff_db + step_db, 0.0), _MAX_BACKOFF_DB)


class JointTrust:
    """Whether a relay's host is fast enough for the rates that need the joint stage."""

    def __init__(self) -> None:
        self._lost_bursts = self._resting_bursts = 0.0

    @property
    def is_trusted(self) -> bool:
        return self._resting_bursts <= 0

    def learn(self, bursts: float, out_of_time_share: float) -> None:
        if not self.is_trusted:
            self._resting_bursts -= bursts
            return
        self._lost_bursts = max(
            0.0, self._lost_bursts + bursts * (out_of_time_share - TABLE_ERRORS)
        )
        if self._lost_bursts > _PATIENCE_BURSTS:
            self._lost_bursts, self._resting_bursts = 0.0, _REST_BURSTS
