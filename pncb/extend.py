"""Add your own selection rule, scheduler, locator or decoding stage. docs/plugins.md has examples.

@selection("quietest")  # Then cell.selection = "quietest".
def quietest(relays):
    return [-relay.bs_relay_db for relay in relays]
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from numpy.typing import ArrayLike

from basestation.locators.site import Site
from basestation.schedulers import Contender
from basestation.selection.candidates import Candidate
from common.catalog import LOCATORS, SCHEDULERS, SELECTIONS, STAGES
from common.config.plugins import check_name, register
from common.link_model import Floats
from relayd.collided_block import CollidedBlock
from relayd.outcomes import RESERVED_NAMES

__all__ = [
    "Candidate",
    "CollidedBlock",
    "Contender",
    "Site",
    "locator",
    "scheduler",
    "selection",
    "stage",
]

_Rule = TypeVar("_Rule", bound=Callable[[Sequence[Candidate]], ArrayLike])
_Policy = TypeVar("_Policy", bound=Callable[[Sequence[Contender]], ArrayLike])
_Locator = TypeVar("_Locator", bound=Callable[[Site], Callable[[Floats], ArrayLike]])
_Stage = TypeVar("_Stage", bound=Callable[[CollidedBlock], object])


def selection(name: str, *, label: str | None = None) -> Callable[[_Rule], _Rule]:
    """Name a function that scores each relay that a UE could use. The highest score wins, and
    -inf rules a relay out. `label` is what figures show."""
    check_name(name)

    def add(rule: _Rule) -> _Rule:
        register(SELECTIONS, name, label, rule)
        return rule

    return add


def scheduler(name: str, *, label: str | None = None) -> Callable[[_Policy], _Policy]:
    """Name a function that gives each UE with a backlog a priority on each subband, or one for them
    all. The highest are served, and -inf never. `label` is what figures show."""
    check_name(name)

    def add(policy: _Policy) -> _Policy:
        register(SCHEDULERS, name, label, policy)
        return policy

    return add


def locator(name: str, *, label: str | None = None) -> Callable[[_Locator], _Locator]:
    """Name a function that learns a `Site`, and returns another. That one takes rows of levels, and
    gives x, y and a radius in metres for each. `label` is what figures show."""
    check_name(name)

    def add(train: _Locator) -> _Locator:
        register(LOCATORS, name, label, train)
        return train

    return add


def stage(name: str, *, label: str | None = None) -> Callable[[_Stage], _Stage]:
    """Name a function that gets each block that earlier stages failed, and passes its soft values
    to `block.decode`. `label` is what figures show."""
    check_name(name, RESERVED_NAMES)

    def add(function: _Stage) -> _Stage:
        register(STAGES, name, label, function)
        return function

    return add
