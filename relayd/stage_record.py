"""Which stages are worth running for each UE and rate. A decoding that fails is the dearest kind.

At a fast rate with one sender much the stronger, XOR-CD and RMUD may fail on every block that SIC
then recovers. A stage with such a record is skipped, but for a burst now and then.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

#: A stage is hopeless once it has failed so many blocks in a row that later stages recovered.
_HOPELESS_BLOCKS = 200
_RETRY_EVERY_BURSTS = 32
#: Under fading a UE's rate and power keep changing, so only the latest are remembered.
_RATES_KEPT = 512


@dataclass(slots=True)
class _History:
    bursts: int = 0
    #: By stage: the blocks that later stages have recovered since it last recovered one.
    outdone: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))


class StageRecord:
    """A `rate` is whatever tells one UE's bursts at one rate from all others."""

    def __init__(self) -> None:
        self._history_of = lru_cache(_RATES_KEPT)(lambda rate: _History())

    def worth_running(self, rate: Hashable, stages: Sequence[str]) -> tuple[str, ...]:
        history = self._history_of(rate)
        history.bursts += 1
        if history.bursts % _RETRY_EVERY_BURSTS == 0:
            return tuple(stages)
        outdone = history.outdone
        return (*[stage for stage in stages[:-1] if outdone[stage] < _HOPELESS_BLOCKS], stages[-1])

    def learn(self, rate: Hashable, ran: Sequence[str], outcomes: list[str]) -> None:
        outdone, recovered = self._history_of(rate).outdone, 0
        for stage in reversed(ran):
            own = outcomes.count(stage)
            outdone[stage] = 0 if own else outdone[stage] + recovered
            recovered += own
        if 2 * recovered < len(outcomes):
            outdone.clear()  # Most were lost, so every stage gets its chance again.
