"""Turns a policy's priorities into one slot's grants, all of which the nodes can follow.

The band is cut into equal parts, and each goes to another UE. Of the ways to cut it, the allocator
takes the one with the highest sum of

    a UE's priority on its subbands * what it would carry there / what the policy was told

Small grants are then cut from the ends of those. These are pure functions.
"""

import math
from collections import Counter
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

from basestation.claims import Claim
from basestation.rate_table import Choice
from basestation.route_records import Granted
from basestation.schedulers import Priorities
from common.mac.grants import WHOLE_BAND, Band, stacked
from common.mac.hops import turn_of

#: A relay that serves two bands halves its power on each, which costs a UE about this much.
_SHARED_RELAY = 0.85
#: Small grants leave at least this share of each phase to a grant that fills its band.
_KEPT_SHARE = 0.35
#: In a full cell, only so many UEs for each part of the band are considered.
_SHORTLIST = 3


class Small(NamedTuple):
    """A UE that wants only so many bytes each way."""

    claim: Claim
    wanted_bytes: int


class _Seat(NamedTuple):
    claim: Claim
    band: Band
    priority: float = 0.0
    wanted_bytes: int | None = None  # None for a grant that fills its band.


def allocate(
    claims: Sequence[Claim], priorities: Priorities, smalls: Sequence[Small], most: int
) -> list[Granted]:
    """At most so many grants. The first small ones are served first."""
    room = max(1, most - min(len(smalls), most - 1))
    seats = _best_division(claims, _non_negative(priorities), room) if claims else []
    for small in smalls:
        if len(seats) < most:
            seats = _with_small(seats, small)
    if smalls and not seats:  # On a weak link even a packet may need more than a slot.
        seats = [_Seat(smalls[0].claim, WHOLE_BAND)]
    chosen = [
        (seat, choice, offsets)
        for seat, (choice, offsets) in zip(seats, _choices(seats), strict=True)
        if choice
    ]
    grants = stacked(choice.grant(seat.claim.plan.number, seat.band) for seat, choice, _ in chosen)
    return [
        Granted(turn, offsets, choice.bytes)
        for (seat, choice, offsets), grant in zip(chosen, grants, strict=True)
        if (turn := turn_of(seat.claim.plan, grant))
    ]


def _non_negative(priorities: Priorities) -> Priorities:
    """Their order is kept, and so are their ratios if they had any."""
    finite = [value for row in priorities for value in row if value > -math.inf]
    if not finite or (min(finite) >= 0 and max(finite) > 0):
        return priorities
    shift = (max(finite) - min(finite) or 1) - min(finite)
    return [[value + shift for value in row] for row in priorities]


def _best_division(claims: Sequence[Claim], priorities: Priorities, most: int) -> list[_Seat]:
    sharing = claims[0].sharing
    ranked = sorted(zip(claims, priorities, strict=True), key=lambda pair: -max(pair[1]))
    ranked = [pair for pair in ranked[: _SHORTLIST * sharing.parts] if max(pair[1]) > -math.inf]
    parts, options = sharing.parts, []
    # Parts that would stay empty are of use only to a UE that is barred from some subbands.
    if all(min(row) > -math.inf for _, row in ranked):
        parts = min(parts, 1 << max(min(len(ranked), most), 1).bit_length() - 1)
    while parts > 1:
        options.append(seats := _division(ranked, parts, sharing.is_spread)[:most])
        parts = 1 if len(seats) == parts else parts // 2
    options.append(_division(ranked, 1, False))
    return max(options, key=_merit) if len(options) > 1 else options[0]


def _division(ranked: list[tuple[Claim, list[float]]], parts: int, is_spread: bool) -> list[_Seat]:
    """Greedily: the highest priority first. Each UE waits in each band's queue."""
    queues = {}
    for index in range(parts):
        band = Band(index, parts, is_spread)
        asking = [(_priority_on(band, row), claim) for claim, row in ranked]
        queues[band] = sorted(asking, key=itemgetter(0), reverse=True)
    seats: list[_Seat] = []
    while heads := [head for band in queues if (head := _head_of(queues[band], band, seats))]:
        _, best = max(heads, key=itemgetter(0))
        seats.append(best)
        del queues[best.band]
    return seats


def _priority_on(band: Band, row: list[float]) -> float:
    if band.is_spread:
        return sum(row) / band.parts
    each = len(row) // band.parts
    return sum(row[band.index * each : (band.index + 1) * each])


def _head_of(
    queue: list[tuple[float, Claim]], band: Band, seats: list[_Seat]
) -> tuple[float, _Seat] | None:
    """The best UE that can join those that are seated, and its worth there."""
    relays = [seat.claim.plan.relay for seat in seats if seat.claim.plan.relay]
    best_worth, best = -math.inf, None
    for priority, claim in queue:
        if priority <= best_worth:
            break
        if all(_agree(claim, seat.claim) for seat in seats) and claim.bytes_on(band):
            worth = priority * _SHARED_RELAY if claim.plan.relay in relays else priority
            if worth > best_worth:
                best_worth, best = worth, _Seat(claim, band, priority)
    return (best_worth, best) if best else None


def _agree(one: Claim, other: Claim) -> bool:
    """Whether they can be on different bands at once."""
    return (
        one is not other
        and one.plan.timing == other.plan.timing
        and one.name not in other.offer.clashes
        and other.name not in one.offer.clashes
    )


def _merit(seats: list[_Seat]) -> float:
    merit = 0.0
    for (claim, band, priority, _), (choice, _) in zip(seats, _choices(seats), strict=True):
        told, each = claim.subband_bytes, len(claim.subband_bytes) // band.parts
        told_bytes = sum(told[band.index * each : (band.index + 1) * each]) or max(told) * each
        merit += priority * choice.bytes / told_bytes if choice and told_bytes else 0
    return merit


def _with_small(seats: list[_Seat], small: Small) -> list[_Seat]:
    """On the band where it takes least, and best beside a UE of its own relay. Where it fits on
    none, the seats stay as they are."""
    claim, wanted_bytes = small
    if seats and seats[0].claim.plan.timing != claim.plan.timing:
        return seats
    earlier = [seat for seat in seats if seat.wanted_bytes is not None]
    options = {}
    for band in dict.fromkeys(seat.band for seat in seats) or [WHOLE_BAND]:
        if all(_agree(claim, seat.claim) for seat in seats if seat.band != band):
            seat = _Seat(claim, band, wanted_bytes=wanted_bytes)
            option = [*earlier, seat, *seats[len(earlier) :]]
            taken = sum(_small_symbols(s, option) for s in (*earlier, seat) if s.band == band)
            options[_relay_bands(seat, option), taken, band.index] = option
    return next((options[cost] for cost in sorted(options) if _all_fit(options[cost])), seats)


def _all_fit(seats: list[_Seat]) -> bool:
    """A grant that fills its band must keep room for a block, or small ones could starve it."""
    if seats[-1].wanted_bytes is not None:
        taken = sum(_small_symbols(seat, seats) for seat in seats)
        return taken <= seats[0].claim.plan.timing.slot_symbols
    for seat, (choice, _) in zip(seats, _choices(seats), strict=True):
        if not choice:
            return False
        first, second = (_KEPT_SHARE * room for room in seat.claim.symbols(seat.band.parts))
        is_crowded = choice.first.symbols < first or choice.second.symbols < second
        if seat.wanted_bytes is None and is_crowded:
            return False
    return True


def _relay_bands(seat: _Seat, seats: Sequence[_Seat]) -> int:
    relay = seat.claim.plan.relay
    return len({each.band for each in seats if each.claim.plan.relay == relay}) if relay else 1


def _offsets(seat: _Seat, seats: Sequence[_Seat]) -> tuple[int, ...]:
    bands = len({each.band for each in seats})
    return seat.claim.offsets(seat.band, bands, _relay_bands(seat, seats))


def _small_symbols(seat: _Seat, seats: Sequence[_Seat]) -> int:
    _, parts, is_spread = seat.band
    choice = seat.claim.offer.table.smallest(
        parts, is_spread, _offsets(seat, seats), seat.wanted_bytes
    )
    return choice.first.symbols + choice.second.symbols


def _choices(seats: list[_Seat]) -> list[tuple[Choice | None, tuple[int, ...]]]:
    """Each seat's, and its offsets. The small ones come first, and the others take what is left."""
    firsts: Counter[Band] = Counter()
    seconds: Counter[Band] = Counter()
    choices: list[tuple[Choice | None, tuple[int, ...]]] = []
    for seat in seats:
        claim, band, _, wanted_bytes = seat
        offsets = _offsets(seat, seats)
        if wanted_bytes is None:
            first, second = claim.symbols(band.parts)
            symbols = first - firsts[band], second - seconds[band]
            choices.append((claim.filling(band, symbols, offsets), offsets))
        else:
            small = claim.offer.table.smallest(band.parts, band.is_spread, offsets, wanted_bytes)
            firsts[band] += small.first.symbols
            seconds[band] += small.second.symbols
            choices.append((small, offsets))
    return choices
