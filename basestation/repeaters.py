"""Which relays repeat the beacon, for UEs that cannot hear the base station.

Each repeat takes some air time from every frame, so there are none unless a UE needs one. Once
every place is taken, relays share them where no UE would hear two.
"""

from collections.abc import Mapping

from basestation.survey import Survey
from common.config.schema import Config
from common.control.messages import Repeat
from common.mac.beacon import SEARCH_EVERY_FRAMES
from common.mac.layout import Layout
from common.mac.plan import Plan
from common.node.core import Outbox

#: A UE that has searched for this long is offered each relay's repeat in turn, for as long again.
_SEARCH_SECONDS = 0.4
#: But a turn must hold two of its looks, or with long frames each could fall between two turns.
#: Only every other search is for a repeat.
_LEAST_TURN_FRAMES = 2 * 2 * SEARCH_EVERY_FRAMES
#: A repeat spoils another in the same place, unless it arrives this much weaker.
_ISOLATION_DB = 8.0


class Repeaters:
    def __init__(
        self, config: Config, layout: Layout, survey: Survey, outbox: Outbox, epoch: int
    ) -> None:
        self._survey, self._outbox, self._epoch = survey, outbox, epoch
        self._relays, self._ues = [r.name for r in config.relay], [ue.name for ue in config.ue]
        self._most, self._search_frames = layout.most_repeats, layout.frames_in(_SEARCH_SECONDS)
        self._turn_frames = max(self._search_frames, _LEAST_TURN_FRAMES)
        self._searching_since: dict[str, int] = {}
        #: By relay. It is replaced and never changed, as the radio's thread reads it.
        self.places: dict[str, int] = {}

    @property
    def count(self) -> int:
        """Of the places. One that is given up stays empty while later ones are in use."""
        return 1 + max(self.places.values(), default=-1)

    def review(self, plans: Mapping[str, Plan], now: int) -> None:
        listeners = self._listeners(plans, now)
        held = {relay: place for relay, place in self.places.items() if relay in listeners}
        places: dict[str, int] = {}
        for relay in listeners:
            own = held.pop(relay, None)
            if (place := self._place_for(relay, own, places, held, listeners)) is not None:
                places[relay] = place
        self.places = places
        for relay in self._relays:
            place = places.get(relay)
            if self._survey.is_reporting(relay, now) and self._survey.repeat_place(relay) != place:
                self._outbox.messages.append((relay, Repeat(self._epoch, place)))

    def _place_for(
        self,
        relay: str,
        own: int | None,
        given: Mapping[str, int],
        held: Mapping[str, int],
        listeners: Mapping[str, list[str]],
    ) -> int | None:
        """Its own, or else an empty one, or else one that it can share. More urgent relays have
        been `given` theirs, and less urgent ones may lose those that they have `held`."""

        def spoilt(others: Mapping[str, int]) -> set[int]:
            return {
                place
                for other, place in others.items()
                if any(self._spoils(relay, other, ue) for ue in listeners[other])
                or any(self._spoils(other, relay, ue) for ue in listeners[relay])
            }

        taken, contested = {*given.values(), *held.values()}, spoilt(held)
        return min(
            set(range(self._most)) - spoilt(given),
            key=lambda place: (place != own, place in contested, place in taken, place),
            default=None,
        )

    def _spoils(self, relay: str, wanted: str, ue: str) -> bool:
        own, other = self._survey.heard(ue, wanted), self._survey.heard(ue, relay)
        return other is not None and (own is None or other.snr_db > own.snr_db - _ISOLATION_DB)

    def _listeners(self, plans: Mapping[str, Plan], now: int) -> dict[str, list[str]]:
        """The relays that are wanted, each with the UEs that rely on it. The most urgent come
        first: those that UEs follow, those that they use, and one to find."""
        survey = self._survey
        hidden = [ue for ue in self._ues if survey.is_hidden(ue, now)]
        followed = [(survey.repeater_of(ue), ue) for ue in hidden]
        used = [(plans[ue].relay, ue) for ue in hidden if ue in plans]
        alive = [relay for relay in self._relays if survey.is_alive(relay, now)]
        wanted: dict[str, list[str]] = {}
        for relay, ue in dict.fromkeys(followed + used):
            if relay in alive:
                wanted.setdefault(relay, []).append(ue)
        self._searching_since = {
            ue: self._searching_since.get(ue, now)
            for ue in self._ues
            if survey.is_searching(ue, now)
        }
        others = [relay for relay in alive if relay not in wanted]
        if others and now - min(self._searching_since.values(), default=now) >= self._search_frames:
            wanted[others[now // self._turn_frames % len(others)]] = []
        return wanted
