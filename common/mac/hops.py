"""From a plan and a grant to hops: each burst's place, rate, blocks and control field.

Every node works these out for itself, and the base station's choice of rates rests on the same
arithmetic. The legs that fill a phase get as many blocks as fit at the grant's rates. Symbols that
are left over then lower those rates.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels.ofdm import DATA_TONES
from common.fec.codes import CODES
from common.fec.mcs import MAX_COLLIDING_BITS, Mcs, parse_mcs
from common.mac.blocks import TAG_BYTES
from common.mac.control import ControlFormat
from common.mac.grants import Band, Grant, Phase
from common.mac.plan import Exchange, Leg, LegPlan, Legs, Plan, Role
from common.phy.numerology import Numerology
from common.phy.waveform import REPAIRS_A_BLOCK, Shape

Integers = NDArray[np.int64]

LEAST_CONTROL_BITS = 0.1  # On each tone.
#: A hop to an end may have so many places for each block that the relay can be sent, for repairs.
PLACES_A_BLOCK = 2
_NEVER = 1 << 30


class Hop(NamedTuple):
    """One burst."""

    leg: Leg
    start: int  # In symbols from the start of its grant's phase.
    symbols: int
    code: str
    mcs: str
    power_db: tuple[float, ...]
    blocks: int
    block_bytes: int  # Without the tag.
    block_symbols: int  # The rows of each block,
    control_symbols: int  # and of each sender's control field.
    control: ControlFormat

    def shape(self, numerology: Numerology) -> Shape:
        return Shape(
            parse_mcs(self.mcs).bits_per_tone,
            self.blocks,
            self.block_bytes + tag_bytes(self.leg),
            self.block_symbols,
            CODES[self.code],
            numerology,
            self.control_symbols,
            self.control.size,
        )


def tag_bytes(leg: Leg) -> int:
    return TAG_BYTES if leg.is_tagged else 0


def most_filling(exchange: Exchange, parts: int) -> int:
    """The most blocks that fill a leg to the relay, on one of so many parts of the band."""
    return -(-exchange.most_blocks // parts)


_control_format = lru_cache(maxsize=4096)(ControlFormat)


def control_format(exchange: Exchange, leg: LegPlan, blocks: int, parts: int) -> ControlFormat:
    entries, receipt_blocks = blocks, 0
    if leg.leg.has_harq:
        entries = min(blocks + 1 + round(blocks * leg.spare_entries), REPAIRS_A_BLOCK * blocks)
    if leg.receipts:
        uplinks = [each for each in exchange.first_phases[0] if each.leg.is_to_relay]
        receipt_blocks = max([0, *[each.blocks for each in uplinks if not each.fills]])
        receipt_blocks += most_filling(exchange, parts) * any(each.fills for each in uplinks)
    reports = Role.RELAY in leg.leg.senders and Role.BASESTATION in leg.leg.receivers
    parts_held = leg.feedback, leg.receipts, receipt_blocks, exchange.report_bits * reports
    return _control_format(leg.leg, entries, exchange.window, *parts_held)


def control_share(leg: Leg) -> float:
    """Of the bits a tone that a hop's blocks have, the most for its control field. That has more
    to spare where the blocks collide, since it doesn't."""
    return 0.75 if leg is Leg.COLLISION else 0.55


def control_rows(leg: LegPlan, control_bytes: ArrayLike, efficiency: ArrayLike) -> Integers:
    """A grant's slow rate tells of a poor channel, so the control field slows down with it."""
    bits = np.clip(
        control_share(leg.leg) * np.asarray(efficiency), LEAST_CONTROL_BITS, leg.control_bits
    )
    bits = np.where(leg.mcs is None, bits, leg.control_bits)
    return np.asarray(np.ceil(8 * np.asarray(control_bytes) / (DATA_TONES * bits) - 1e-9), np.int64)


def training_symbols(numerology: Numerology, leg: Leg) -> int:
    return numerology.burst_samples(len(leg.senders), 0) // numerology.symbol_samples


def pause_before(exchange: Exchange, legs: Legs, leg: Leg) -> int:
    """In symbols. A UE cannot send and listen at once."""
    turns_around = leg in (Leg.BS_UE, Leg.UE_BS) and any(
        each.leg in (Leg.UE_RELAY, Leg.RELAY_UE) for each in legs
    )
    return exchange.turnaround_symbols * turns_around


class _LegSizes:
    """What a leg needs at each of its rates, and each count of blocks for its phase."""

    def __init__(
        self, exchange: Exchange, leg: LegPlan, blocks: Integers, numerology: Numerology, parts: int
    ) -> None:
        self.plan, self.blocks = leg, blocks.tolist()
        self.rates: list[Mcs] = [
            parse_mcs(name) for name in ([leg.mcs] if leg.mcs else exchange.rates)
        ]
        size = leg.block_bytes + tag_bytes(leg.leg)
        self.block_rows = np.array([mcs.symbols_for(size) for mcs in self.rates])
        self.controls = [control_format(exchange, leg, count, parts) for count in self.blocks]
        efficiencies = np.array([[mcs.efficiency] for mcs in self.rates])
        self.control_rows = control_rows(leg, [each.size for each in self.controls], efficiencies)
        rows = len(leg.leg.senders) * self.control_rows + self.block_rows[:, None] * blocks
        self.training = training_symbols(numerology, leg.leg)
        #: [rates, counts]
        self.symbols = self.training - -rows // numerology.rows_per_symbol
        if leg.leg is Leg.COLLISION:
            self.symbols[[mcs.bits_per_tone > MAX_COLLIDING_BITS for mcs in self.rates]] = _NEVER


class PhaseSizes:
    """One phase of an exchange, on bands of one kind."""

    def __init__(
        self, exchange: Exchange, legs: Legs, numerology: Numerology, parts: int, is_spread: bool
    ) -> None:
        self._exchange, self._numerology = exchange, numerology.part(0, parts, is_spread)
        filling = [leg for leg in legs if leg.fills]
        most = most_filling(exchange, parts)

        def counts(leg: LegPlan) -> Integers:
            """The first leg that fills takes 1, 2, 3... blocks, and the second its share."""
            if not leg.fills:
                return np.array([leg.blocks])
            longest = (
                most if any(each.leg.is_to_relay for each in filling) else PLACES_A_BLOCK * most
            )
            shares = np.arange(1, longest + 1) * leg.blocks / filling[0].blocks
            limit = most if leg.leg.is_to_relay else PLACES_A_BLOCK * most
            return np.asarray(np.floor(shares + 0.5).clip(1, limit), np.int64)

        self._legs = [
            _LegSizes(exchange, leg, counts(leg), self._numerology, parts) for leg in legs
        ]
        self._filling = [sizes for sizes in self._legs if sizes.plan.fills]
        self._pauses = [pause_before(exchange, legs, leg.leg) for leg in legs]
        fixed = [int(sizes.symbols[0, 0]) for sizes in self._legs if not sizes.plan.fills]
        self._fixed_symbols = sum(fixed) + sum(self._pauses)
        self.filling_legs = filling
        self.hops = lru_cache(maxsize=64)(self._hops)
        self.blocks_within = lru_cache(maxsize=16)(self._blocks_within)

    def symbols_for(self, rates: tuple[int, ...], blocks: int) -> int:
        """If the first leg that fills has so many blocks, or else as many as it can."""
        needs = self._needs(rates)
        return int(needs[min(blocks, len(needs)) - 1])

    def _needs(self, rates: tuple[int, ...]) -> Integers:
        """The symbols for each count."""
        each = [sizes.symbols[rate] for sizes, rate in zip(self._filling, rates, strict=False)]
        return sum(each, np.array([self._fixed_symbols]))

    def _blocks_within(self, symbols: int) -> list[Integers] | None:
        """For each leg that fills: its blocks, by the rates of all such legs. None if the phase
        has no room for the others."""
        if symbols < self._fixed_symbols:
            return None
        if not self._filling:
            return []
        needs = self._filling[0].symbols
        if len(self._filling) > 1:
            needs = needs[:, None] + self._filling[1].symbols
        fitting = (needs <= symbols - self._fixed_symbols).sum(axis=-1)
        return [np.array([0, *sizes.blocks])[fitting] for sizes in self._filling]

    def _hops(self, phase: Phase) -> tuple[Hop, ...] | None:
        """None if they don't fit, or the plan lacks a rate."""
        rates = dict(zip(self._filling, phase.rates, strict=False))
        if any(rate >= len(sizes.rates) for sizes, rate in rates.items()):
            return None
        needs = self._needs(phase.rates)
        if not (fitting := int((needs <= phase.symbols).sum())):
            return None
        chosen = [
            (sizes, rates.get(sizes, 0), (fitting - 1) * sizes.plan.fills) for sizes in self._legs
        ]
        lengths = [int(sizes.symbols[rate, count]) for sizes, rate, count in chosen]
        takers = [index for index, sizes in enumerate(self._legs) if sizes.plan.stretches]
        spare, taking = phase.symbols - int(needs[fitting - 1]), sum(lengths[i] for i in takers)
        for index in takers:
            share = spare * lengths[index] // taking
            spare, taking = spare - share, taking - lengths[index]
            lengths[index] += share
        hops, start = [], 0
        for (sizes, rate, count), length, pause in zip(chosen, lengths, self._pauses, strict=True):
            hops.append(self._hop(sizes, rate, count, start + pause, length))
            start += pause + length
        return tuple(hops)

    def _hop(self, sizes: _LegSizes, rate: int, count: int, start: int, symbols: int) -> Hop:
        """Rows that no block can use make the control fields sturdier."""
        leg, blocks, senders = sizes.plan, sizes.blocks[count], len(sizes.plan.leg.senders)
        rows = (symbols - sizes.training) * self._numerology.rows_per_symbol
        block_rows = int(sizes.block_rows[rate])
        if leg.stretches:
            block_rows = (rows - senders * int(sizes.control_rows[rate, count])) // blocks
        return Hop(
            leg.leg,
            start,
            symbols,
            self._exchange.code,
            sizes.rates[rate].name,
            leg.power_db,
            blocks,
            leg.block_bytes,
            block_rows,
            (rows - blocks * block_rows) // senders,
            sizes.controls[count],
        )


#: A base station has two plans for each UE, each with two or three phases on two kinds of band.
phase_sizes = lru_cache(maxsize=512)(PhaseSizes)


class Turn:
    """One UE's exchange in one slot."""

    def __init__(self, plan: Plan, grant: Grant, hops: tuple[Hop, ...]) -> None:
        self.plan, self.grant, self.hops = plan, grant, hops
        self.numerology = _part_of(plan.numerology, grant.band)
        before, after = grant.skipped
        self._first_symbols = before, plan.timing.slot_symbols - after - grant.second.symbols

    @property
    def air_share(self) -> float:
        """Of its slot."""
        symbols = self.grant.first.symbols + self.grant.second.symbols
        return symbols / (self.plan.timing.slot_symbols * self.grant.band.parts)

    def first_symbol(self, hop: Hop) -> int:
        """Counted through both phases, as if there were no guard between them."""
        return self._first_symbols[hop.leg.phase] + hop.start

    def sent_by(self, role: Role) -> list[Hop]:
        return [hop for hop in self.hops if role in hop.leg.senders]

    def received_by(self, role: Role) -> list[Hop]:
        return [hop for hop in self.hops if role in hop.leg.receivers]

    def source_of(self, end: Role) -> Role:
        """Whose bursts an end receives."""
        return self.received_by(end)[0].leg.senders[0]

    def blocks_sent_by(self, end: Role) -> int:
        return sum([hop.blocks for hop in self.sent_by(end)])

    def first_position(self, hop: Hop) -> int:
        """An end numbers its blocks through the slot, and those that collide come first."""
        before = self.sent_by(hop.leg.senders[0])
        return sum([earlier.blocks for earlier in before[: before.index(hop)]])


@lru_cache(maxsize=64)
def _part_of(numerology: Numerology, band: Band) -> Numerology:
    return numerology.part(*band)


@lru_cache(maxsize=512)
def turn_of(plan: Plan, grant: Grant) -> Turn | None:
    """None if the grant does not suit the plan."""
    exchange, (_, parts, is_spread) = plan.exchange, grant.band
    symbols = sum(grant.skipped) + grant.first.symbols + grant.second.symbols
    if grant.alternative >= len(exchange.first_phases) or symbols > plan.timing.slot_symbols:
        return None
    first, second = (
        phase_sizes(exchange, legs, plan.numerology, parts, is_spread).hops(phase)
        for legs, phase in (
            (exchange.first_phases[grant.alternative], grant.first),
            (exchange.second_phase, grant.second),
        )
    )
    return Turn(plan, grant, first + second) if first and second else None


def power_share_db(turns: list[Turn]) -> float:
    """A sender's power is shared among the bands that it has in a slot."""
    if len(turns) == 1:
        return 0.0
    return -10 * math.log10(len({turn.grant.band for turn in turns}))
