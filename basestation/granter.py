"""Fills each beacon with grants, and remembers them for the planner, the status and the scope."""

from collections import defaultdict, deque
from collections.abc import Callable
from functools import cache
from typing import Any

from basestation.claims import Claim, Claims
from basestation.planner import Planner
from basestation.route_records import Granted
from basestation.scheduler import Demand, Scheduler
from common.config.schema import CellSettings
from common.mac.hops import Turn
from common.mac.layout import Layout

_SLOTS_SHOWN = 16


class Granter:
    def __init__(self, layout: Layout, planner: Planner, scheduler: Scheduler) -> None:
        self._layout, self._planner, self.scheduler = layout, planner, scheduler
        self.claims = Claims(layout)
        self._next_slot = 0
        self._last_slot_samples = 0
        self._shown: deque[tuple[int, list[Turn]]] = deque(maxlen=_SLOTS_SHOWN)
        #: In slots: all the air that each UE was given.
        self.granted_slots = defaultdict[str, float](float)

    def grant(
        self, frame: int, demand_of: Callable[[str], Demand], cell: CellSettings, is_real_time: bool
    ) -> dict[int, list[Turn]]:
        """By slot: the turns that this frame's beacon is the first to name.

        Grants that are named once are made a frame later, and so from fresher reports.
        """
        layout, offers, sharing = self._layout, self._planner.offers, self._planner.sharing
        step, first = layout.period_slots, frame * layout.slots + layout.horizon_slots
        periods = layout.grants.periods if self._planner.names_twice else layout.slots // step
        starts = range(max(first, self._next_slot), first + periods * step, step)
        demands, by_slot = {ue: demand_of(ue) for ue in offers}, {}

        @cache
        def claim_of(ue: str) -> Claim:
            return self.claims.claim(offers[ue], sharing, starts[0])

        for start in starts:
            # While the repeats change, plans differ in the slots' length, and must not overlap.
            least_samples = self._last_slot_samples if start % layout.slots else 0
            fitting = {
                ue: demand
                for ue, demand in demands.items()
                if offers[ue].plan.timing.slot_samples >= least_samples
            }
            most = _share(layout.grants.entries, start // step, periods)
            granted = self.scheduler.grant(
                start, fitting, claim_of, cell, most, is_real_time=is_real_time
            )
            self._next_slot = start + step
            self._last_slot_samples = granted[0].turn.plan.timing.slot_samples if granted else 0
            for slot in range(start, start + step if granted else start):
                by_slot[slot] = self._note(slot, granted)
        return by_slot

    def grid(self) -> list[dict[str, Any]]:
        """The last grants. Bands and times are shares of the cell's band, and of the slot."""
        return [
            {"slot": slot, "ue": turn.plan.ue, "relay": turn.plan.relay, **_place_of(turn)}
            for slot, turns in list(self._shown)
            for turn in turns
        ]

    def _note(self, slot: int, granted: list[Granted]) -> list[Turn]:
        turns = [each.turn for each in granted]
        self._shown.append((slot, turns))
        for each in granted:
            self._planner.on_grant(slot, each)
            self.granted_slots[each.turn.plan.ue] += each.turn.air_share
        return turns


def _share(entries: int, period: int, periods: int) -> int:
    """Any run of so many periods has so many entries in all."""
    place = period % periods
    return (place + 1) * entries // periods - place * entries // periods


def _place_of(turn: Turn) -> dict[str, Any]:
    grant, total = turn.grant, turn.plan.timing.slot_symbols
    (before, after), (index, parts, is_spread) = grant.skipped, grant.band
    spans = (
        (before, before + grant.first.symbols),
        (total - after - grant.second.symbols, total - after),
    )
    return {
        "band": [index / parts, (index + 1) / parts],
        "spread": is_spread,
        "phases": [[round(edge / total, 3) for edge in span] for span in spans],
    }
