"""How the busy UEs share slots: into how many parts the band is cut, and where the phases meet.

A narrower band concentrates a UE's and a relay's power, but each grant pays for its own training
and control fields, and all of a slot's grants must turn from one phase to the other together. The
choice is the one with the highest mean logarithm of what the UEs would carry.
"""

import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

from basestation.phases import Estimate

#: The division in use counts for this much more, and is kept for at least this long.
_INERTIA, _DWELL_SECONDS = 0.02, 0.5
#: What halving the band adds where fades are followed, as a narrower one can be better placed.
_DIVERSITY_GAIN = 0.04
_BOUNDARY_TOLERANCE_SYMBOLS = 1.0


class Wish(NamedTuple):
    """A busy UE's."""

    relay: str | None
    slot_symbols: int
    estimates: Mapping[int, Estimate]  # By the number of parts.
    is_fading: bool
    follows_fades: bool


class Sharing(NamedTuple):
    parts: int = 1
    is_spread: bool = False
    first_symbols: int = 0  # Of a slot that is shared.


class Sharer:
    def __init__(self) -> None:
        self.sharing = Sharing()
        self.wishes: dict[str, Wish] = {}
        self._changed_seconds = -math.inf

    def relay_load(self, relay: str | None) -> float:
        """The part of the busy UEs that use it."""
        users = sum(wish.relay == relay for wish in self.wishes.values())
        return users / len(self.wishes) if users > 1 else 0.0

    def review(self, most_at_once: int, now_seconds: float) -> None:
        wishes, parts = list(self.wishes.values()), self.sharing.parts
        allowed = [p for p in (wishes[0].estimates if wishes else [1]) if p <= most_at_once]
        allowed = [p for p in allowed if p <= len(wishes)] or [1]
        if parts not in allowed or now_seconds - self._changed_seconds >= _DWELL_SECONDS:
            parts = max(allowed, key=lambda p: _merit(wishes, p) + _INERTIA * (p == parts))
        if parts != self.sharing.parts:
            self._changed_seconds = now_seconds
        if parts == 1:
            self.sharing = Sharing()
            return
        boundary, in_use = _boundary(wishes, parts), self.sharing.first_symbols
        is_near = abs(boundary - in_use) <= _BOUNDARY_TOLERANCE_SYMBOLS
        unforeseen = sum(wish.is_fading and not wish.follows_fades for wish in wishes)
        self.sharing = Sharing(
            parts, 2 * unforeseen > len(wishes), in_use if is_near else round(boundary)
        )


def _boundary(wishes: list[Wish], parts: int) -> float:
    """The mean of their own, less the odd ones out."""
    each, odd = sorted(wish.estimates[parts].first_symbols for wish in wishes), len(wishes) // 4
    return statistics.fmean(each[odd : len(each) - odd])


def _merit(wishes: list[Wish], parts: int) -> float:
    merits, common = [], _boundary(wishes, parts) if wishes else 0
    for wish in wishes:
        carried_bytes, first = wish.estimates[parts]
        boundary, total = common if parts > 1 else first, wish.slot_symbols
        fit = min(boundary / first, (total - boundary) / max(total - first, 1))
        merits.append(math.log(max(parts * carried_bytes * fit, 1)))
        merits[-1] += _DIVERSITY_GAIN * math.log2(parts) * wish.follows_fades
    return sum(merits) / max(len(merits), 1)
