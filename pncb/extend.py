"""Add a selection rule or a decoding stage of your own. docs/plugins.md has examples.

@selection("quietest")  # Then cell.selection = "quietest".
def quietest(relays):
    return [-relay.bs_relay_db for relay in relays]
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from numpy.typing import ArrayLike

from basestation.selection.candidates import Candidate
from common.catalog import SELECTIONS, STAGES
from common.config.plugins import check_name, register
from relayd.collided_block import CollidedBlock
from relayd.outcomes import RESERVED_NAMES

__all__ = ["Candidate", "CollidedBlock", "selection", "stage"]

_Rule = TypeVar("_Rule", bound=Callable[[Sequence[Candidate]], ArrayLike])
_Stage = TypeVar("_Stage", bound=Callable[[CollidedBlock], object])


def selection(name: str, *, label: str | None = None) -> Callable[[_Rule], _Rule]:
    """Name a function that scores each relay that a UE could use. The highest score wins, and
    -inf rules a relay out. `label` is what figures show."""
    check_name(name)

    def add(rule: _Rule) -> _Rule:
        register(SELECTIONS, name, label, rule)
        return rule

    return add


def stage(name: str, *, label: str | None = None) -> Callable[[_Stage], _Stage]:
    """Name a function that gets each block that earlier stages failed, and passes its soft values
    to `block.decode`. `label` is what figures show."""
    check_name(name, RESERVED_NAMES)

    def add(function: _Stage) -> _Stage:
        register(STAGES, name, label, function)
        return function

    return add
