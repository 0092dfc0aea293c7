"""The strategies, a file for each line of common.catalog.STRATEGIES.

A strategy says which hops a UE's frames have. The planner gives each hop its rate and its time.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from basestation.rates import Links
from common.catalog import STRATEGIES
from common.control.messages import Leg
from common.link_model import Floats


class Strategy(NamedTuple):
    legs: tuple[Leg, ...]
    #: What it carries each way by the paper's model, in bit/s/Hz.
    paper_rate: Callable[[Links], Floats]
    #: Whether every hop lasts as long as the slowest, and not just as long as it needs.
    equal_phases: bool = False


@cache
def strategy_named(name: str) -> Strategy:
    strategy: Strategy = STRATEGIES[name].built_in(__name__)
    return strategy
