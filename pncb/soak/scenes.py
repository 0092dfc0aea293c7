"""What the cell is doing when a fault comes. Each fault gets the next scene."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

_FIXED_MCS = "qpsk-1/2"


class Scene(NamedTuple):
    strategy: str
    #: Under `cell.code = "auto"`, adaptive rates use one code and a fixed rate the other.
    mcs: str
    #: Whether the first UE and the base station are out of each other's reach.
    is_hidden: bool


def scenes(strategies: Sequence[str], first_mcs: str) -> Iterator[Scene]:
    """One round of the strategies has both kinds of rate and hidden ends, and four rounds have
    every combination that can work."""
    rates = (first_mcs, _FIXED_MCS if first_mcs == "auto" else "auto")
    for lap in count():
        for turn, strategy in enumerate(strategies):
            is_hidden = (turn // 2 + lap // 2) % 2 == 1 and strategy != "direct"
            yield Scene(strategy, rates[(turn + lap) % 2], is_hidden)
