"""Which relays repeat the beacon, for UEs that cannot hear the base station.

Each repeat takes some air time from every frame, so there are none unless a UE needs one.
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


class Repeaters:
    def __init__(
        self, config: Config, layout: Layout, survey: Survey, outbox: Outbox, epoch: int
    ) -> None:
        self._survey, self._outbox, self._epoch = survey, outbox, epoch
        self._relays, self._ues = [r.name for r in config.relay], [ue.name for ue in config.ue]
        self._most, self._search_frames = layout.most_repeats, layout.frames_in(_SEARCH_SECONDS)
        self._turn_frames = max(self._search_frames, _LEAST_TURN_FRAMES)
        self._searching_since: dict[str, int] = {}
        #: The relay in each place. One that is given up stays empty while later ones are in use.
        self.places: list[str | None] = []

    def review(self, plans: Mapping[str, Plan], now: int) -> None:
        wanted = self._wanted(plans, now)[: self._most]
        self.places = [relay if relay in wanted else None for relay in self.places]
        for relay in wanted:
            if relay not in self.places:
                if None not in self.places:
                    self.places.append(None)
                self.places[self.places.index(None)] = relay
        while self.places and self.places[-1] is None:
            self.places.pop()
        for relay in self._relays:
            place = self.places.index(relay) if relay in self.places else None
            if self._survey.is_reporting(relay, now) and self._survey.repeat_place(relay) != place:
                self._outbox.messages.append((relay, Repeat(self._epoch, place)))

    def _wanted(self, plans: Mapping[str, Plan], now: int) -> list[str]:
        """The most urgent first: those that UEs follow, those that they use, and one to find."""
        survey = self._survey
        hidden = [ue for ue in self._ues if survey.is_hidden(ue, now)]
        followed = [survey.repeater_of(ue) for ue in hidden]
        used = [plans[ue].relay for ue in hidden if ue in plans]
        alive = [relay for relay in self._relays if survey.is_alive(relay, now)]
        wanted = [relay for relay in dict.fromkeys(followed + used) if relay and relay in alive]
        self._searching_since = {
            ue: self._searching_since.get(ue, now)
            for ue in self._ues
            if survey.is_searching(ue, now)
        }
        others = [relay for relay in alive if relay not in wanted]
        if others and now - min(self._searching_since.values(), default=now) >= self._search_frames:
            wanted.append(others[now // self._turn_frames % len(others)])
        return wanted
