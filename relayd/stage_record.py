"""Which stages are worth running at each rate. A decoding that fails is the dearest kind.

At a fast rate with one sender much the stronger, XOR-CD and RMUD may fail on every block that SIC
then recovers. A stage with such a record is skipped, but for a burst now and then.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

#: A stage is hopeless once it has failed so many blocks in a row that later stages recovered.
_HOPELESS_BLOCKS = 200
_RETRY_EVERY_BURSTS = 32


class StageRecord:
    def __init__(self) -> None:
        self._outdone: defaultdict[Hashable, Counter[str]] = defaultdict(Counter)
        self._bursts = 0

    def worth_running(self, rate: Hashable, stages: Sequence[str]) -> tuple[str, ...]:
        self._bursts += 1
        if self._bursts % _RETRY_EVERY_BURSTS == 0:
            return tuple(stages)
        outdone = self._outdone[rate]
        return (*[stage for stage in stages[:-1] if outdone[stage] < _HOPELESS_BLOCKS], stages[-1])

    def learn(self, rate: Hashable, ran: Sequence[str], outcomes: list[str]) -> None:
        outdone = self._outdone[rate]
        if len(outcomes) > sum(map(outcomes.count, ran)) + len(outcomes) // 2:
            outdone.clear()  # Most were lost, so every stage gets its chance again.
        later = 0
        for stage in reversed(ran):
            own = outcomes.count(stage)
            outdone[stage] = 0 if own else outdone[stage] + later
            later += own
