"""A grant: where and how fast one UE's exchange goes in a slot, and its bits in the beacon.

             first phase                     second phase
    band 1   | u4                     |      | u4                     |
    band 0   | small, u2 | u7         |      | u7         | small, u2 |

Grants on one band stack up from the slot's start and from its end, in the order in which the
beacon lists them. So the air carries their lengths, and neither their places nor the boundary.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from common.mac.plan import NO_PLAN, PLAN_BITS, RATE_BITS, RATES_A_PHASE

MAX_SUBBANDS = 4
#: A grant can turn the UE's colliding burst down by so many steps of this size.
MAX_CUT, CUT_STEP_DB = 3, 3.0


class Band(NamedTuple):
    """One of so many equal parts of the cell's tones."""

    index: int = 0  # type: ignore[assignment]  # Hides tuple.index.
    parts: int = 1
    #: Whether it has every `parts`th tone, for diversity, and not neighbours, which fade together.
    is_spread: bool = False


WHOLE_BAND = Band()


class Phase(NamedTuple):
    symbols: int
    #: For each leg that fills it: a place in the plan's rates, or 0 where the plan names one.
    rates: tuple[int, ...] = (0,) * RATES_A_PHASE


class Grant(NamedTuple):
    plan: int
    band: Band
    first: Phase
    second: Phase
    alternative: int = 0  # Among the plan's first phases.
    cut: int = 0
    #: The symbols before its first phase, and after its second.
    skipped: tuple[int, int] = (0, 0)


Grants = tuple[Grant, ...]


def stacked(grants: Iterable[Grant]) -> Grants:
    """Each behind those that come before it on its band."""
    taken: dict[Band, tuple[int, int]] = {}
    placed = []
    for grant in grants:
        before, after = skipped = taken.get(grant.band, (0, 0))
        taken[grant.band] = before + grant.first.symbols, after + grant.second.symbols
        placed.append(grant if skipped == grant.skipped else grant._replace(skipped=skipped))
    return tuple(placed)


class GrantFormat:
    """A beacon has so many `entries`, for any of the next `periods`."""

    def __init__(self, entries: int, periods: int, subbands: int, most_symbols: int) -> None:
        self.entries, self.periods, self.subbands = entries, periods, subbands
        phase = [most_symbols.bit_length(), *[RATE_BITS] * RATES_A_PHASE]
        band = [(2 * subbands - 2).bit_length(), int(subbands > 1)]
        widths = [PLAN_BITS, (periods - 1).bit_length(), *band, 1, MAX_CUT.bit_length()]
        widths += [*phase, *phase]
        *self._shifts, self._entry_bits = accumulate(widths, initial=0)
        self._masks = [(1 << width) - 1 for width in widths]
        self.size = -(-entries * self._entry_bits // 8)
        # On a still channel each beacon is much like the last.
        self.pack = lru_cache(maxsize=16)(self._pack)
        self.unpack = lru_cache(maxsize=16)(self._unpack)

    def _pack(self, periods: Sequence[Grants]) -> bytes:
        """Periods that have no room are left out whole."""
        packed = used = 0
        for period, grants in enumerate(periods):
            if used + len(grants) > self.entries:
                break
            for plan, band, first, second, alternative, cut, _ in grants:
                fields = [plan, period, band.parts - 1 + band.index, band.is_spread]
                fields += [alternative, cut, first.symbols, *first.rates]
                fields += [second.symbols, *second.rates]
                entry = sum([value << at for value, at in zip(fields, self._shifts, strict=True)])
                packed |= entry << used * self._entry_bits
                used += 1
        return packed.to_bytes(self.size, "little")

    def _unpack(self, field: bytes) -> tuple[Grants, ...]:
        packed = int.from_bytes(field, "little")
        periods: list[list[Grant]] = [[] for _ in range(self.periods)]
        for used in range(self.entries):
            entry = packed >> used * self._entry_bits & (1 << self._entry_bits) - 1
            plan, period, band, is_spread, alternative, cut, *phases = [
                entry >> at & mask for at, mask in zip(self._shifts, self._masks, strict=True)
            ]
            parts = 1 << (band + 1).bit_length() - 1
            if plan != NO_PLAN and period < self.periods and parts <= self.subbands:
                first, second = (
                    Phase(symbols, tuple(rates))
                    for symbols, *rates in (phases[: len(phases) // 2], phases[len(phases) // 2 :])
                )
                where = Band(band + 1 - parts, parts, bool(is_spread))
                periods[period].append(Grant(plan, where, first, second, alternative, cut))
        return tuple(map(stacked, periods))
