"""The cell's timing: how late the second phase comes back, and the gap that ends each slot.

Relays that broadcast together must reach the base station within one prefix. So all wait for the
one with the longest way there and back, and all plans have the same timing.
"""

import math
from typing import NamedTuple

from basestation.survey import Soundings
from common.mac.layout import Layout
from common.mac.plan import Leg, Role, Timing

#: Each delay grows and shrinks by this much.
_STEP_SAMPLES = 32


class Advances(NamedTuple):
    """How late the soundings of a UE and its relay are heard; zero on a link that isn't used."""

    ue_to_relay: float = 0.0
    ue_to_basestation: float = 0.0
    relay_to_basestation: float = 0.0


class _Needs(NamedTuple):
    return_delay: float
    #: How much longer than the cell's return delay its gap must be.
    excess: float


class CellTiming:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._needs: dict[str, _Needs] = {}
        self._return_delay = self._round_trip = 0

    def timing(self, repeats: int) -> Timing:
        return self._layout.timing(repeats, self._round_trip, self._return_delay)

    def forget(self, ue: str) -> None:
        self._needs.pop(ue, None)

    def note(self, ue: str, legs: list[Leg], soundings: Soundings) -> Advances:
        """A UE is about to use these legs."""
        used = {link for leg in legs for link in leg.links}
        delays = {link: each.delay_samples for link, each in soundings.items() if link in used}
        to_relay, from_relay = (
            delays.get((Role.UE, Role.RELAY), 0),
            delays.get((Role.RELAY, Role.UE)),
        )
        direct = delays.get((Role.UE, Role.BASESTATION))
        # Even a relay that sends only to the UE must keep in step with the others.
        backhaul = soundings.get((Role.RELAY, Role.BASESTATION))
        has_relay = any(Role.RELAY in link for link in used)
        relay = backhaul.delay_samples if backhaul and has_relay else 0.0
        excesses = [0.0]
        if from_relay is not None:
            # A hidden UE's clock runs early, so it may hear later than its whole round trip.
            excesses.append(from_relay + max(to_relay, 0) - relay)
        if direct is not None:
            excesses.append(max(to_relay, 0) - direct)
        self._needs[ue] = _Needs(max(0, relay, direct or 0), max(excesses))
        most = self._layout.search_samples
        self._return_delay = min(
            _held(max(needs.return_delay for needs in self._needs.values()), self._return_delay),
            most,
        )
        excess = max(needs.excess for needs in self._needs.values())
        self._round_trip = _held(self._return_delay + excess, self._round_trip)
        return Advances(to_relay, direct or 0.0, relay)


def _held(needed: float, in_use: int) -> int:
    """It is left as it is while it is enough, and not much too long."""
    if needed <= in_use < needed + 3 * _STEP_SAMPLES:
        return in_use
    return _STEP_SAMPLES * math.ceil(needed / _STEP_SAMPLES + 0.25)
