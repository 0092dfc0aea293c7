"""The strategies, a file for each line of common.catalog.STRATEGIES.

A *scheme* says which hops carry each direction's blocks. The planner shares a slot among them,
and each grant gives their rates. A strategy is one scheme, or several of which a UE gets the best.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from basestation.rates import Links
from common.catalog import STRATEGIES
from common.link_model import Floats
from common.mac.plan import Leg, Role


class Scheme(NamedTuple):
    name: str
    #: From the blocks that a slot delivers down and up, to those that cross each hop.
    flows: Callable[[float, float], dict[Leg, float]]
    #: What it carries each way by the paper's model, in bit/s/Hz, where that has such a scheme.
    paper_rate: Callable[[Links], Floats] | None = None
    #: Whether the hops to the relay and those from it last equally long, whatever they need.
    equal_phases: bool = False
    #: A hop with no blocks, for an end that has no other way to answer the relay.
    feedback_leg: Leg | None = None
    #: Legs that a grant may use instead of the first phase's, if the directions are even.
    other_first_phase: tuple[Leg, ...] = ()

    @property
    def legs(self) -> list[Leg]:
        """Every one that it may use."""
        return [*self.flows(1, 1), *([self.feedback_leg] if self.feedback_leg else [])]

    @property
    def uses_relay(self) -> bool:
        return any(Role.RELAY in leg.senders for leg in self.legs)


Strategy = tuple[Scheme, ...]


@cache
def strategy_named(name: str) -> Strategy:
    strategy: Strategy = STRATEGIES[name].built_in(__name__)
    return strategy


def scheme_named(name: str) -> Scheme:
    return next(s for entry in STRATEGIES for s in strategy_named(entry) if s.name == name)
