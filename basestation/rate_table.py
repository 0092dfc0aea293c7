"""The best rates for any grant of one plan.

The planner works out what each leg would deliver at every rate and offset. Choosing for one grant
is then a look-up, which is quick enough for the radio's thread:

    maximise  the blocks that fit at a rate * the share of them that it delivers
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from basestation.offsets import Offsets, places_of
from basestation.phases import Draft
from common.link_model import Floats
from common.mac.channel_reports import LOWEST_OFFSET, STEP_DB
from common.mac.grants import CUT_STEP_DB, MAX_CUT, Band, Grant, Phase
from common.mac.hops import PhaseSizes, phase_sizes
from common.mac.plan import FIRST_PHASE, RATES_A_PHASE, SECOND_PHASE, Leg, LegPlan
from common.phy.numerology import Numerology

CUT_STEPS = round(CUT_STEP_DB / STEP_DB)
#: Under fading a phase may outrun the other by so much, as the relay's queue evens that out.
_FADING_SLACK = 1.5
#: A small grant takes the fastest rate that delivers this share, to the relay and to an end.
_SURE_TO_RELAY, _SURE_TO_END = 0.975, 0.988
#: A cut must gain at least this share for each step.
_COST_OF_A_CUT = 0.005
_CHOICES_KEPT = 512

_Value = TypeVar("_Value", bound=np.generic)


class Choice(NamedTuple):
    first: Phase
    second: Phase
    alternative: int
    cut: int
    bytes: float  # What it is expected to deliver, in the heavy direction.

    def grant(self, plan: int, band: Band) -> Grant:
        return Grant(plan, band, self.first, self.second, self.alternative, self.cut)


class _PhaseChoice(NamedTuple):
    blocks: float  # Delivered.
    rates: tuple[int, ...]
    alternative: int = 0


def at_offsets(table: NDArray[_Value], leg: Leg, offsets: Offsets) -> NDArray[_Value]:
    """Of a table by the offset of each of a leg's links, and then by rate. An axis of one place
    serves for every offset."""
    is_varied = len(table) > 1
    index = [(offsets[place] - LOWEST_OFFSET) * is_varied for place in places_of(leg)]
    return np.asarray(table[tuple(index)])


class Deliveries:
    """For each leg, such a table of the blocks that it delivers for each that it sends."""

    def __init__(self, by_leg: Mapping[Leg, Floats]) -> None:
        self.uncut, self.by_leg = by_leg, dict(by_leg)
        if (collision := by_leg.get(Leg.COLLISION)) is None:
            return
        # A weaker UE widens the gap that SIC lives on.
        best = self.by_leg[Leg.COLLISION] = collision.copy()
        #: The cut that each of a collision's deliveries counts on.
        self.cuts = np.zeros(collision.shape, np.int8)
        for cut in range(1, MAX_CUT + 1 if len(collision) > 1 else 0):
            steps = cut * CUT_STEPS
            option = (1 - _COST_OF_A_CUT * cut) * collision[:, :-steps]
            self.cuts[:, steps:][option > best[:, steps:]] = cut
            np.maximum(best[:, steps:], option, out=best[:, steps:])


_ALWAYS = np.ones(1)


class RateTable:
    def __init__(self, draft: Draft, deliveries: Deliveries, numerology: Numerology) -> None:
        self.draft, self._deliveries, self._numerology = draft, deliveries, numerology
        exchange = draft.exchange
        self._alternatives = exchange.first_phases, (exchange.second_phase,)
        self._slack = 1.0 if draft.is_steady else _FADING_SLACK
        self._sizes = lru_cache(maxsize=None)(self._sizes_on)
        self._best = lru_cache(_CHOICES_KEPT)(self._best_for)
        self.filling = lru_cache(_CHOICES_KEPT)(self._filling)
        self.smallest = lru_cache(_CHOICES_KEPT)(self._smallest)

    def filling_bytes(
        self, parts: int, is_spread: bool, symbols: tuple[int, int], offsets: Offsets
    ) -> float:
        """What `filling` would deliver. Ranking needs no more, and this is quicker."""
        first, second = [
            self._best(phase, parts, is_spread, symbols[phase], _seen_in(phase, offsets))
            for phase in (FIRST_PHASE, SECOND_PHASE)
        ]
        if not (first and second):
            return 0.0
        return self._blocks_through(first.blocks, second.blocks) * self.draft.block_payload_bytes

    def _blocks_through(self, first: float, second: float) -> float:
        """From what each phase could deliver. That is infinite for one that no leg fills."""
        slower, faster = sorted((first, second))
        if faster == math.inf:
            return slower
        return 2 / (1 / slower + 1 / min(faster, self._slack * slower))

    def _filling(
        self, parts: int, is_spread: bool, symbols: tuple[int, int], offsets: Offsets
    ) -> Choice | None:
        """The rates that deliver most in phases of these lengths. None if no block fits."""
        asked = [
            (phase, parts, is_spread, symbols[phase], _seen_in(phase, offsets))
            for phase in (FIRST_PHASE, SECOND_PHASE)
        ]
        first, second = self._best(*asked[0]), self._best(*asked[1])
        if not (first and second):
            return None
        blocks = self._blocks_through(first.blocks, second.blocks)
        # What the slower phase could not pass on is better spent on a sturdier rate.
        enough = self._slack * min(first.blocks, second.blocks)
        if enough < first.blocks < math.inf:
            first = self._best_for(*asked[0], enough) or first
        elif enough < second.blocks < math.inf:
            second = self._best_for(*asked[1], enough) or second
        return self._choice(symbols, first, second, offsets, blocks)

    def mean_blocks(
        self, parts: int, is_spread: bool, symbols: tuple[int, int], samples: Sequence[Offsets]
    ) -> list[float]:
        """What each phase by itself would deliver, on average over grants with these offsets."""
        means = []
        for phase, length in enumerate(symbols):
            each = [
                self._best(phase, parts, is_spread, length, _seen_in(phase, o)) for o in samples
            ]
            means.append(sum([choice.blocks for choice in each if choice]) / len(samples))
        return means

    def _smallest(self, parts: int, is_spread: bool, offsets: Offsets, wanted_bytes: int) -> Choice:
        """The shortest grant that carries so much each way, at rates that seldom fail."""
        blocks = max(1, math.ceil(wanted_bytes / self.draft.block_room_bytes))
        symbols, choices = [], []
        for phase in (FIRST_PHASE, SECOND_PHASE):
            options = []
            for alternative, sizes in enumerate(self._sizes(phase, parts, is_spread)):
                rates = self._sure_rates(sizes, offsets)
                choice = _PhaseChoice(blocks, rates, alternative)
                options.append((sizes.symbols_for(rates, blocks), choice))
            symbols.append(min(options)[0])
            choices.append(min(options)[1])
        return self._choice((symbols[0], symbols[1]), choices[0], choices[1], offsets, blocks)

    def shares_delivered(self, choice: Choice, offsets: Offsets) -> dict[Leg, float]:
        """By each leg. One whose rate was forced is taken to work."""
        exchange, shares = self.draft.exchange, {}
        phases = exchange.first_phases[choice.alternative], exchange.second_phase
        for legs, phase in zip(phases, (choice.first, choice.second), strict=True):
            rates = iter(phase.rates)
            for plan in legs:
                rate = next(rates) if plan.fills else None
                if plan.leg not in self.draft.forced:
                    tables = self._deliveries.by_leg if plan.fills else self._deliveries.uncut
                    by_rate = at_offsets(tables[plan.leg], plan.leg, offsets)
                    shares[plan.leg] = by_rate.item(
                        exchange.rates.index(plan.mcs) if plan.mcs else rate or 0
                    )
        return shares

    def _choice(
        self,
        symbols: tuple[int, int],
        first: _PhaseChoice,
        second: _PhaseChoice,
        offsets: Offsets,
        blocks: float,
    ) -> Choice:
        lead = self._alternatives[FIRST_PHASE][first.alternative][0]
        cut = 0
        if lead.leg is Leg.COLLISION and lead.mcs is None:
            cut = at_offsets(self._deliveries.cuts, lead.leg, offsets).item(first.rates[0])
        return Choice(
            Phase(symbols[0], first.rates),
            Phase(symbols[1], second.rates),
            first.alternative,
            cut,
            blocks * self.draft.block_payload_bytes,
        )

    def _sizes_on(self, phase: int, parts: int, is_spread: bool) -> list[PhaseSizes]:
        return [
            phase_sizes(self.draft.exchange, legs, self._numerology, parts, is_spread)
            for legs in self._alternatives[phase]
        ]

    def _by_rate(self, leg: LegPlan, offsets: Offsets) -> Floats:
        return (
            _ALWAYS if leg.mcs else at_offsets(self._deliveries.by_leg[leg.leg], leg.leg, offsets)
        )

    def _best_for(
        self,
        phase: int,
        parts: int,
        is_spread: bool,
        symbols: int,
        offsets: Offsets,
        enough: float = math.inf,
    ) -> _PhaseChoice | None:
        """Of equals, the slowest."""
        best = None
        for alternative, sizes in enumerate(self._sizes(phase, parts, is_spread)):
            if (counts := sizes.blocks_within(symbols)) is None:
                continue
            if not counts:
                return _PhaseChoice(math.inf, _padded(()))
            delivered = np.array(enough)
            for axis, (leg, count) in enumerate(zip(sizes.filling_legs, counts, strict=True)):
                shares = self._by_rate(leg, offsets)
                own = count * (shares[:, None] if axis < len(counts) - 1 else shares)
                if paired := self.draft.paired_blocks.get(leg.leg):
                    own += paired
                delivered = np.minimum(delivered, own)
            by_rates = np.where(counts[0] > 0, np.maximum(delivered, 1e-9), 0)
            place = int(by_rates.argmax())
            if (blocks := by_rates.item(place)) > (best.blocks if best else 0):
                rates = divmod(place, by_rates.shape[-1]) if len(counts) > 1 else (place,)
                best = _PhaseChoice(blocks, _padded(rates), alternative)
        return best

    def _sure_rates(self, sizes: PhaseSizes, offsets: Offsets) -> tuple[int, ...]:
        rates = []
        for leg in sizes.filling_legs:
            shares = self._by_rate(leg, offsets)
            sure = (_SURE_TO_RELAY if leg.leg.is_to_relay else _SURE_TO_END) * shares.max()
            rates.append(int(np.flatnonzero(shares >= sure)[-1]) if sure else 0)
        return _padded(tuple(rates))


def _padded(rates: tuple[int, ...]) -> tuple[int, ...]:
    return rates + (0,) * (RATES_A_PHASE - len(rates))


_PLACES = [
    {place for leg in Leg if leg.phase == phase for place in places_of(leg)}
    for phase in (FIRST_PHASE, SECOND_PHASE)
]


@lru_cache(maxsize=8192)
def _seen_in(phase: int, offsets: Offsets) -> Offsets:
    """With those of the other phase's links as zeros, so that choices can be reused."""
    return tuple([offset * (place in _PLACES[phase]) for place, offset in enumerate(offsets)])


def as_sent(offsets: Offsets, cut: int, leg: Leg) -> Offsets:
    """Those that a hop met, once its grant's cut is counted."""
    if not cut or leg is not Leg.COLLISION:
        return offsets
    _, ue = places_of(leg)
    return (*offsets[:ue], offsets[ue] - CUT_STEPS * cut, *offsets[ue + 1 :])
