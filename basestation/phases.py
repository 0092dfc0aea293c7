"""Drafts an exchange: the size of its blocks, and how a slot is shared between its two phases.

The same bits cross every leg, so each lasts in inverse proportion to the rate at which it delivers
them. For PNC-B that is the paper's rho_MA = R_BC / (R_MA + R_BC).
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basestation.split import Split
from basestation.strategies import Scheme
from basestation.thresholds import lone_ladder
from c_kernels.ofdm import DATA_TONES
from common.fec.blocks import CHECK_BYTES
from common.fec.mcs import Mcs
from common.mac.hops import (
    LEAST_CONTROL_BITS,
    control_format,
    control_rows,
    control_share,
    pause_before,
    tag_bytes,
    training_symbols,
)
from common.mac.layout import MAX_BLOCK_BYTES, MAX_WINDOW, Layout
from common.mac.plan import FIRST_PHASE, MAX_RECEIPTS, SECOND_PHASE, Exchange, Leg, LegPlan, Role
from common.mac.plan_check import MOST_FILLING_BLOCKS

#: Beyond this many, blocks grow instead: each costs time in Python at every node.
_USUAL_MAX_BLOCKS = 16
#: Roughly what a block spends on its CRC and its headers, beside its seal.
_HEADER_BYTES = 13
#: What a block of a UE with little traffic has room for: one voice packet, and its headers.
_SMALL_ROOM_BYTES = 96
#: A leg that delivers less than this share of its blocks is not steady, but fading.
_STEADY = 0.9
#: Where rates follow the fades, a grant may have so many times the usual blocks.
_HEADROOM = 1.6
#: Another size of block drops those under repair, so it must carry this much more. Under fading
#: there are more of those, and symbols left over are not wasted but lower the code rate.
_RESIZING_GAIN, _RESIZING_GAIN_UNDER_FADING = 0.03, 0.12
#: Windows are whole steps, so that a small change of rate leaves the control fields as they are.
_WINDOW_STEP = 16
_MOST_CONTROL_BITS = 1.7


class HopRate(NamedTuple):
    leg: Leg
    mcs: Mcs
    power_db: tuple[float, ...]
    #: The blocks that it delivers for each that it sends, repairs included.
    delivery: float = 1.0
    control_bits: float = _MOST_CONTROL_BITS  # On each tone of its control field.
    is_forced: bool = False


def control_bits_for(leg: Leg, bits_per_tone: float) -> float:
    """The bits on each tone of a control field, on a link whose data gets so many across."""
    return min(
        max(round(control_share(leg) * bits_per_tone, 1), LEAST_CONTROL_BITS), _MOST_CONTROL_BITS
    )


class Room(NamedTuple):
    """What a UE's usual grant has."""

    symbols: int  # In both phases.
    first_symbols: int | None = None  # None if the boundary between them is this UE's to choose.
    parts: int = 1  # It has one of so many parts of the band.
    is_spread: bool = False


class Request(NamedTuple):
    """All that a draft follows from. `rates` may hold legs that the split leaves unused."""

    layout: Layout
    room: Room
    scheme: Scheme
    split: Split
    rates: tuple[HopRate, ...]
    code: str
    usual_block_bytes: int
    follows_fades: bool = False
    report_bits: int = 0
    #: Whether the UE has so little traffic that it gets small grants.
    is_small: bool = False

    @property
    def is_steady(self) -> bool:
        return not (self.follows_fades or self.room.is_spread) and all(
            rate.delivery >= _STEADY for rate in self.rates
        )


class Draft(NamedTuple):
    exchange: Exchange
    first_symbols: int
    is_steady: bool
    forced: frozenset[Leg]
    #: For a leg that fills: the heavy direction's blocks that go by another, paired with the light.
    paired_blocks: Mapping[Leg, float]
    #: Of a block of the heavy direction: its size, the link's room in it, and the user's part.
    block_bytes: int
    block_room_bytes: int
    block_payload_bytes: int


class Estimate(NamedTuple):
    """As if legs could have fractions of blocks."""

    payload_bytes: float  # Of a grant, in the heavy direction.
    first_symbols: int


@lru_cache(maxsize=256)
def draft_exchange(request: Request, block_bytes_in_use: int | None = None) -> Draft | None:
    """That which carries the most, or None if not one block fits."""
    slot, layout = _Slot(request), request.layout
    usual = slot.usual_blocks()
    sized = [(counts, slot.largest_block(counts)) for counts in slot.options(0.75, usual, 1.15)]
    counts, size = max(sized, key=lambda option: slot.payload_bytes(*option))
    if size < layout.min_block_bytes:
        return None
    if request.is_small:
        small_bytes = max(
            _SMALL_ROOM_BYTES + layout.seal_bytes + CHECK_BYTES, layout.min_block_bytes
        )
        return slot.draft(counts, min(size, small_bytes))
    if block_bytes_in_use and 0.7 < block_bytes_in_use / size < 1.4:
        near = slot.delivered_blocks(counts) * size / block_bytes_in_use
        fitting = [
            (each, block_bytes_in_use)
            for each in slot.options(0.85, near, 1.05)
            if slot.fits(each, block_bytes_in_use)
        ]
        gain = _RESIZING_GAIN if request.is_steady else _RESIZING_GAIN_UNDER_FADING
        kept = max(fitting, key=lambda option: slot.payload_bytes(*option), default=None)
        if kept and slot.payload_bytes(*kept) * (1 + gain) > slot.payload_bytes(counts, size):
            counts, size = kept
        elif request.follows_fades and 0.75 < block_bytes_in_use / size < 1.33:
            # No grant has the usual rates, so an exact fit is no use. But one block must fit.
            size = block_bytes_in_use if slot.fits_one(block_bytes_in_use) else size
    return slot.draft(counts, size)


@lru_cache(maxsize=1024)
def estimate(request: Request) -> Estimate:
    return _Slot(request).estimate()


#: The blocks of each of a slot's legs, in order.
Counts = tuple[int, ...]


class _Slot:
    """The arithmetic of one request. Each leg's flow is a line in the heavy direction's blocks."""

    def __init__(self, request: Request) -> None:
        self._request, self._layout, self._scheme = request, request.layout, request.scheme
        room, split, usual_bytes = request.room, request.split, request.usual_block_bytes
        self._numerology = self._layout.numerology.part(0, room.parts, room.is_spread)
        # A narrow grant must still hold a few blocks, or its rate could change only in leaps.
        self._usual_bytes = round(usual_bytes / math.sqrt(room.parts))
        self._overhead_bytes = _HEADER_BYTES + self._layout.seal_bytes
        # Blocks that are XORed must be of one size. Otherwise a light direction's can be small.
        is_coded = Leg.BROADCAST in self._scheme.legs
        self._light_blocks = min(
            math.ceil(split.light_bytes / self._usual_bytes),
            split.light_bytes // self._layout.min_block_bytes,
        )
        self._light_bytes = (
            None if is_coded or not split.light else split.light_bytes // self._light_blocks
        )
        near, far = self._flows(self._light_blocks + 1), self._flows(self._light_blocks + 2)
        by_leg = {rate.leg: rate for rate in request.rates}
        self._legs = [leg for leg in Leg if far.get(leg) or leg is self._scheme.feedback_leg]
        self._rates = [by_leg[leg] for leg in self._legs]
        self._slopes = [far.get(leg, 0) - near.get(leg, 0) for leg in self._legs]
        self._fixed = [
            near.get(leg, 0) - slope * (self._light_blocks + 1)
            for leg, slope in zip(self._legs, self._slopes, strict=True)
        ]
        self._other_way = [by_leg[leg] for leg in self._scheme.other_first_phase if leg in by_leg]
        if split.light or len(self._other_way) < len(self._scheme.other_first_phase):
            self._other_way = []
        self._first_symbols = room.first_symbols
        if self._scheme.equal_phases and room.first_symbols is None:
            self._first_symbols = room.symbols // 2
        self._overheads = lru_cache(maxsize=None)(self._overheads_of)

    def estimate(self) -> Estimate:
        blocks, first_symbols = self._blocks_that_fit()
        return Estimate(blocks * (self._usual_bytes - self._overhead_bytes), first_symbols)

    def usual_blocks(self) -> float:
        blocks, _ = self._blocks_that_fit()
        most = min(blocks, _USUAL_MAX_BLOCKS)
        return max(most, 1.15 * blocks * self._usual_bytes / MAX_BLOCK_BYTES)

    def options(self, least_share: float, blocks: float, most_share: float) -> list[Counts]:
        """Those that deliver about so many, with the ones that leave no leg part empty."""
        least, most = least_share * blocks, max(most_share * blocks, 1)
        slowest = min(rate.delivery for rate in self._rates)
        # On a narrow band one more block is a large step, so a steady link may round down.
        rounds_down = self._request.room.parts > 1 and self._request.is_steady
        fewest = max(1, int(least) if rounds_down else math.ceil(least))
        whole = [slowest * count for count in range(fewest, math.ceil(most) + 1)]
        return sorted({self._counts(each) for each in [*np.linspace(least, most, 10), *whole[:8]]})

    def delivered_blocks(self, counts: Counts) -> float:
        """The slowest of the heavy direction's legs decides."""
        legs = zip(counts, self._rates, self._slopes, self._fixed, strict=True)
        return min(
            (count * rate.delivery - fixed) / slope for count, rate, slope, fixed in legs if slope
        )

    def payload_bytes(self, counts: Counts, block_bytes: int) -> float:
        return self.delivered_blocks(counts) * (block_bytes - self._overhead_bytes)

    def fits(self, counts: Counts, block_bytes: int) -> bool:
        first, second = self._lengths(counts, block_bytes)
        boundary = first if self._first_symbols is None else self._first_symbols
        return first <= boundary <= self._request.room.symbols - second

    def fits_one(self, block_bytes: int) -> bool:
        return self.fits(self._counts(0), block_bytes)

    def largest_block(self, counts: Counts) -> int:
        sizes = range(1, MAX_BLOCK_BYTES + 1)
        return bisect_right(sizes, False, key=lambda size: not self.fits(counts, size))

    def draft(self, counts: Counts, block_bytes: int) -> Draft:
        first, second = self._lengths(counts, block_bytes)
        forced = frozenset(rate.leg for rate in self._request.rates if rate.is_forced)
        if not forced:  # Spare symbols lower the code rates.
            first = first * self._request.room.symbols // (first + second)
        return Draft(
            self._exchange(counts, block_bytes),
            first if self._first_symbols is None else self._first_symbols,
            self._request.is_steady,
            forced,
            {leg: -fixed for leg, fixed in zip(self._legs, self._fixed, strict=True) if fixed < 0},
            block_bytes,
            block_bytes - CHECK_BYTES - self._layout.seal_bytes,
            block_bytes - self._overhead_bytes,
        )

    def _flows(self, heavy: float) -> dict[Leg, float]:
        light = self._request.split.light
        down = self._light_blocks if light is Role.BASESTATION else heavy
        up = self._light_blocks if light is Role.UE else heavy
        return self._scheme.flows(down, up)

    def _counts(self, blocks: float) -> Counts:
        """For the heavy direction to deliver that many."""
        counts = []
        for rate, slope, fixed in zip(self._rates, self._slopes, self._fixed, strict=True):
            if slope:
                counts.append(max(1, math.ceil((slope * blocks + fixed) / rate.delivery - 1e-9)))
            elif rate.leg.is_to_relay:
                counts.append(round(fixed))
            else:
                counts.append(max(1, math.ceil(fixed / rate.delivery - 0.25)))
        return tuple([min(count, MOST_FILLING_BLOCKS) for count in counts])

    def _sizes(self, block_bytes: int) -> list[int]:
        return [
            block_bytes if slope else self._light_bytes or block_bytes for slope in self._slopes
        ]

    def _overheads_of(self, counts: Counts) -> list[tuple[int, int]]:
        """For each leg: the symbols of its training and any pause, and its control fields' rows."""
        exchange, parts = self._exchange(counts, self._usual_bytes), self._request.room.parts
        overheads, legs = [], (*exchange.first_phases[0], *exchange.second_phase)
        for plan, rate, count in zip(legs, self._rates, counts, strict=True):
            own_phase = tuple(each for each in legs if each.leg.phase == plan.leg.phase)
            size = control_format(exchange, plan, count, parts).size
            symbols = training_symbols(self._numerology, plan.leg)
            symbols += pause_before(exchange, own_phase, plan.leg)
            rows = len(plan.leg.senders) * int(control_rows(plan, size, rate.mcs.efficiency))
            overheads.append((symbols, rows))
        return overheads

    def _lengths(self, counts: Counts, block_bytes: int) -> list[int]:
        """Of each phase, in symbols."""
        lengths, rows_per_symbol = [0, 0], self._numerology.rows_per_symbol
        legs = self._rates, counts, self._sizes(block_bytes), self._overheads(counts)
        for rate, count, size, (symbols, rows) in zip(*legs, strict=True):
            rows += count * rate.mcs.symbols_for(size + tag_bytes(rate.leg))
            lengths[rate.leg.phase] += symbols - -rows // rows_per_symbol
        return lengths

    def _blocks_that_fit(self) -> tuple[float, int]:
        """And the first phase's symbols. Twice over, as control fields grow with the blocks."""
        blocks, rows_per_symbol = 1.0, self._numerology.rows_per_symbol
        each = [
            8 * (size + tag_bytes(rate.leg)) / (DATA_TONES * rate.mcs.efficiency * rows_per_symbol)
            for rate, size in zip(self._rates, self._sizes(self._usual_bytes), strict=True)
        ]
        total, boundary = self._request.room.symbols, self._first_symbols
        for _ in range(2):
            counts = self._counts(min(blocks, _USUAL_MAX_BLOCKS))
            fixed, slopes = [0.0, 0.0], [1e-9, 1e-9]
            for index, (symbols, rows) in enumerate(self._overheads(counts)):
                rate, slope = self._rates[index], self._slopes[index]
                fixed_blocks = self._fixed[index] / rate.delivery if slope else counts[index]
                fixed[rate.leg.phase] += (
                    symbols + (rows + (rows_per_symbol - 1) / 2) / rows_per_symbol
                )
                fixed[rate.leg.phase] += each[index] * fixed_blocks
                slopes[rate.leg.phase] += each[index] * slope / rate.delivery
            if boundary is None:
                blocks = max(0.0, (total - sum(fixed)) / sum(slopes))
            else:
                rooms = zip((boundary, total - boundary), fixed, slopes, strict=True)
                blocks = max(0.0, min((room - used) / slope for room, used, slope in rooms))
        first = fixed[FIRST_PHASE] + blocks * slopes[FIRST_PHASE]
        second = fixed[SECOND_PHASE] + blocks * slopes[SECOND_PHASE]
        # A phase that nothing fills must not be rounded down.
        first = math.ceil(first + 1) if slopes[FIRST_PHASE] < 1e-6 else first
        first = total - math.ceil(second + 1) if slopes[SECOND_PHASE] < 1e-6 else first
        return blocks, min(max(round(first), 1), total - 1) if boundary is None else boundary

    def _exchange(self, counts: Counts, block_bytes: int) -> Exchange:
        request, with_feedback = self._request, _with_feedback(self._legs)
        fills = [bool(slope) for slope in self._slopes]
        legs = self._rates, counts, fills, self._sizes(block_bytes), _receipts(self._rates)
        plans = [
            self._leg_plan(rate, count, fill, size, rate.leg in with_feedback, receipts)
            for rate, count, fill, size, receipts in zip(*legs, strict=True)
        ]
        first, second = (
            tuple(plan for plan in plans if plan.leg.phase == phase)
            for phase in (FIRST_PHASE, SECOND_PHASE)
        )
        other = tuple(self._leg_plan(r, 1, True, block_bytes, True, 0) for r in self._other_way)
        return Exchange(
            first_phases=(first, other) if other else (first,),
            second_phase=second,
            code=request.code,
            rates=lone_ladder(request.code).names,
            window=self._window(counts),
            most_blocks=self._most_blocks(counts),
            report_bits=request.report_bits,
            turnaround_symbols=self._layout.turnaround_symbols,
        )

    def _leg_plan(
        self, rate: HopRate, blocks: int, fills: bool, size: int, feedback: bool, receipts: int
    ) -> LegPlan:
        is_adaptive = fills and not rate.is_forced
        return LegPlan(
            leg=rate.leg,
            block_bytes=size,
            power_db=rate.power_db,
            fills=fills,
            blocks=blocks,
            mcs=None if is_adaptive else rate.mcs.name,
            stretches=is_adaptive or (fills and self._scheme.equal_phases),
            control_bits=rate.control_bits,
            spare_entries=min(round(8 * (1 - rate.delivery)) / 4, 1) * rate.leg.has_harq,
            feedback=feedback,
            receipts=receipts,
        )

    def _most_blocks(self, counts: Counts) -> int:
        request = self._request
        filling = [
            count if leg.is_to_relay else math.ceil(count / 2)
            for leg, count, slope in zip(self._legs, counts, self._slopes, strict=True)
            if slope
        ]
        usual = max(filling) * (1 if request.is_steady else _HEADROOM)
        most = _USUAL_MAX_BLOCKS if request.is_small else math.ceil(usual) * request.room.parts
        return min(most, MOST_FILLING_BLOCKS)

    def _window(self, counts: Counts) -> int:
        """Room for the blocks of a few round trips, and of more where repairs are common."""
        repaired = [
            (count, rate)
            for count, rate in zip(counts, self._rates, strict=True)
            if rate.leg.has_harq
        ]
        blocks = max(
            sum(count * rate.delivery for count, rate in repaired if end in rate.leg.receivers)
            for end in (Role.BASESTATION, Role.UE)
        )
        # A UE that shares the band seldom has every slot, so its round trips take fewer turns.
        is_steady = min(rate.delivery for _, rate in repaired) >= _STEADY
        trips = 2.5 if is_steady or self._request.room.parts > 1 else 6
        if self._request.is_small:
            blocks = min(blocks, _USUAL_MAX_BLOCKS / self._request.room.parts**2)
        steps = math.ceil(blocks * trips * self._layout.round_trip_turns / _WINDOW_STEP)
        return min(steps * _WINDOW_STEP, MAX_WINDOW)


def _receipts(rates: list[HopRate]) -> list[int]:
    """The relay advises each end that sends to it once a turn, in its first hop to that end, or
    else through the far end. Where losses are common, so are lost receipts, and it repeats them."""
    carrying = [rate for rate in rates if rate.leg.is_to_relay]
    turns = MAX_RECEIPTS if any(rate.delivery < _STEADY for rate in carrying) else 1
    has_broadcast = any(rate.leg is Leg.BROADCAST for rate in rates)
    advising = (Leg.BROADCAST,) if has_broadcast else [leg for leg in Leg if not leg.is_to_relay]
    return [turns if carrying and rate.leg in advising else 0 for rate in rates]


def _with_feedback(legs: list[Leg]) -> set[Leg]:
    """An end answers in its first hop to the relay, or else in its direct hop. The relay passes an
    answer on where it is for the far end."""
    chosen = set()
    for end in (Role.BASESTATION, Role.UE):
        own = [leg for leg in legs if end in leg.senders]
        chosen.add(next((leg for leg in own if leg.is_to_relay), own[0]))
    relayed = [leg for leg in legs if Role.RELAY in leg.senders]
    if relayed and (Leg.BS_UE in legs or Leg.UE_BS in legs):
        chosen.add(relayed[0])
    return chosen
