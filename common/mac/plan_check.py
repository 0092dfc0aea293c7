"""Whether a node can follow a plan, under any grant, without leaving its buffers."""

from common.errors import UsageError
from common.fec.codes import CODES
from common.fec.mcs import parse_mcs
from common.mac.blocks import MAX_BLOCKS
from common.mac.hops import PLACES_A_BLOCK
from common.mac.layout import MAX_BLOCK_BYTES, MAX_WINDOW, Layout
from common.mac.plan import (
    FIRST_PHASE,
    RATES_A_PHASE,
    SECOND_PHASE,
    Leg,
    LegPlan,
    Legs,
    Plan,
    Role,
)

#: Of a leg that fills its phase, and of one that doesn't. An end may send one of each.
MOST_FILLING_BLOCKS = MAX_BLOCKS // 2 // PLACES_A_BLOCK
MOST_FIXED_BLOCKS = MAX_BLOCKS // 2


def check_plan(layout: Layout, plan: Plan) -> None:
    """Raise UsageError if it cannot."""
    if (plan.ue, plan.relay) not in layout.routes:
        raise UsageError("it names a UE or a relay that this cell does not have")
    if plan.numerology != layout.numerology:
        raise UsageError("it is for another numerology")
    _check_timing(layout, plan)
    exchange = plan.exchange
    if exchange.code not in CODES:
        raise UsageError(f"there is no code {exchange.code!r}")
    if exchange.window > MAX_WINDOW or exchange.most_blocks > MOST_FILLING_BLOCKS:
        raise UsageError("it has too many blocks under way")
    for name in exchange.rates:
        parse_mcs(name)
    for first_phase in exchange.first_phases:
        _check_phase(first_phase, FIRST_PHASE)
        _check_ways(plan, [*first_phase, *exchange.second_phase])
    _check_phase(exchange.second_phase, SECOND_PHASE)
    is_coded = any(each.leg is Leg.BROADCAST for each in exchange.second_phase)
    if len({leg.block_bytes for leg in exchange.legs if is_coded}) > 1:
        raise UsageError("blocks that are XORed must be of one size")
    for leg in exchange.legs:
        _check_leg(layout, leg)
        if leg.receipts and (leg.leg.is_to_relay or not plan.relay):
            raise UsageError("receipts go only from a relay to the ends")


def _check_timing(layout: Layout, plan: Plan) -> None:
    timing, earliest = plan.timing, -layout.search_samples // 2 - 2 * layout.margin
    advances = plan.advance_samples, plan.direct_advance_samples, plan.relay_advance_samples
    for advance in (*advances, timing.return_delay_samples):
        if not earliest <= advance <= layout.search_samples + layout.margin:
            raise UsageError(f"an advance of {advance} samples is out of range")
    length = timing.slot_symbols * layout.numerology.symbol_samples + layout.guard
    length += max(timing.return_delay_samples, 0)
    if not length <= timing.slot_samples <= layout.slot_samples:
        raise UsageError("it is longer than a slot")


def _check_phase(plans: Legs, phase: int) -> None:
    legs = [each.leg for each in plans]
    if legs != [leg for leg in Leg if leg in legs and leg.phase == phase]:
        raise UsageError("its legs are out of order")
    if sum(each.fills for each in plans) > RATES_A_PHASE:
        raise UsageError(f"at most {RATES_A_PHASE} legs can fill a phase")


def _check_ways(plan: Plan, legs: list[LegPlan]) -> None:
    relay_sends = any(Role.RELAY in each.leg.senders for each in legs)
    if len({bool(plan.relay), relay_sends, any(each.leg.is_to_relay for each in legs)}) > 1:
        raise UsageError("a relay needs a name, a leg to receive and a leg to send")
    for end in (Role.BASESTATION, Role.UE):
        carrying = [each for each in legs if end in each.leg.senders and each.blocks]
        ways = {(each.leg.receivers, each.block_bytes) for each in carrying}
        sources = {each.leg.senders for each in legs if end in each.leg.receivers}
        if len(ways) != 1 or len(sources) != 1:
            raise UsageError("each end sends blocks of one size to one node, and receives from one")


def _check_leg(layout: Layout, leg: LegPlan) -> None:
    if not layout.min_block_bytes <= leg.block_bytes <= MAX_BLOCK_BYTES:
        raise UsageError(f"blocks of {leg.block_bytes} bytes are out of range")
    if len(leg.power_db) != len(leg.leg.senders) or max(leg.power_db) > 0:
        raise UsageError("each sender needs a power, of at most 0 dB")
    may_be_empty = leg.leg.is_to_relay and not (leg.fills or leg.stretches)
    if leg.blocks > MOST_FIXED_BLOCKS or not (leg.blocks or may_be_empty):
        raise UsageError(f"a leg cannot have {leg.blocks} blocks")
    if leg.mcs is not None:
        parse_mcs(leg.mcs, colliding=leg.leg is Leg.COLLISION)
    elif not leg.fills:
        raise UsageError("a leg that does not fill its phase needs a rate")
