"""Warns of a UE that gets nothing, and says why."""

from basestation.plan_inputs import PlanInputs
from basestation.route import Route
from basestation.survey import Survey
from common.events import Event
from common.node.core import Outbox

#: A cause must outlast a fade, and the rounds of soundings that a UE needs to join.
_PATIENCE_SECONDS, _PATIENCE_SOUNDINGS = 1.0, 4


class Starvation:
    def __init__(self, survey: Survey, outbox: Outbox) -> None:
        self._survey, self._outbox = survey, outbox
        #: By UE: the frame since which it has had some cause, or None once that has been logged.
        self._since: dict[str, int | None] = {}

    def review(self, inputs: PlanInputs, route: Route, now: int) -> None:
        """Each spell is logged once."""
        ue, layout = inputs.ue.name, inputs.layout
        if not (cause := self._cause(inputs, route, now)):
            self._since.pop(ue, None)
            return
        since = self._since.setdefault(ue, now)
        rounds = _PATIENCE_SOUNDINGS * layout.sounding_frames
        if since is not None and now - since > layout.frames_in(_PATIENCE_SECONDS) + rounds:
            self._since[ue] = None
            self._outbox.events.append(Event("warning", "starved", {"ue": ue, "reason": cause}))

    def _cause(self, inputs: PlanInputs, route: Route, now: int) -> str | None:
        if self._survey.is_searching(inputs.ue.name, now):
            return "it hears no beacon, from the base station or through a relay"
        return route.obstacle(inputs) if self._survey.is_reporting(inputs.ue.name, now) else None
