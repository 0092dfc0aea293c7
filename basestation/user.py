"""What the planner keeps for one UE: its plans, its traffic and its last grants."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from basestation.claims import Offer
from basestation.plan_inputs import PlanInputs
from basestation.rates import Links
from basestation.route import Design, Route
from basestation.route_records import Granted
from basestation.split import Splitter
from basestation.timing import Advances
from common.control.messages import TALLY_SLOTS, Tally
from common.mac.grants import Band
from common.mac.hops import Turn, turn_of
from common.mac.plan import PLANS_KEPT_PER_UE, Plan, Role

#: How far the UE's two advances and the relay's may be out. Only two colliding senders must agree
#: closely.
_ADVANCE_TOLERANCES_SAMPLES = Advances(1.5, 4.0, 4.0)
#: A UE that has had so many turns since its last queue report has nothing to send.
_SILENT_TURNS = 32
#: Enough for the reports on them to come.
_GRANTS_KEPT = 256
#: Rates follow the fades once some link's are foreseen this well, and stop under the second.
_FOLLOWING, _STILL_FOLLOWING = 0.45, 0.3


class Drafted(NamedTuple):
    plan: Plan
    route: Route
    design: Design
    inputs: PlanInputs
    links: Links

    def usual_turn(self) -> Turn:
        room = self.inputs.room
        band = Band(0, room.parts, room.is_spread)
        turn = turn_of(self.plan, self.design.usual.grant(self.plan.number, band))
        assert turn, "a design's usual grant suits its plan"
        return turn

    def rates(self) -> list[str]:
        return [hop.mcs for hop in self.usual_turn().hops]

    @property
    def own_first_symbols(self) -> int:
        """Where the UE has a slot to itself."""
        is_fixed = self.inputs.config.cell.phase_boundary != "auto"
        if is_fixed or self.inputs.room.parts == 1:
            return self.design.usual.first.symbols
        return self.design.estimates[1].first_symbols


class User:
    def __init__(self) -> None:
        self.offered: Drafted | None = None
        self.in_force: Drafted | None = None
        self.reviews = self.drafted_at = self.purpose_since = 0
        self.basis: tuple[object, ...] = ()  # What the relay was last chosen from, but the SNRs.
        self.drafted_for: object = None
        self.turns_used = 0  # Since then.
        self.splitter = Splitter()
        self.backlogged_at = -math.inf
        self.is_busy = self.follows_fades = False
        self.clashes: frozenset[str] = frozenset()
        self._wanted_bytes = self._silent_turns = 0  # By its last queue report, and since that.
        self._correlations = (0.0, 0.0)
        self._biases: list[tuple[int, int]] = []
        self._offer: Offer | None = None
        #: Under fading a plan may last no longer than the reports on it take to come.
        self._recent: deque[Drafted] = deque(maxlen=PLANS_KEPT_PER_UE)
        self._grants: dict[int, Granted] = {}
        #: The numbers of the last plans that each relay was offered.
        self._numbers_at = defaultdict[str, deque[int]](partial(deque, maxlen=PLANS_KEPT_PER_UE))

    def on_queue_report(self, wanted_bytes: int) -> None:
        self._wanted_bytes, self._silent_turns = wanted_bytes, 0

    def on_grant(self, slot: int, granted: Granted) -> None:
        """On the radio's thread."""
        self.turns_used += 1
        self._silent_turns += 1
        self._grants[slot % TALLY_SLOTS] = granted
        if len(self._grants) > _GRANTS_KEPT:
            del self._grants[next(iter(self._grants))]

    def note_draft(self, purpose: object, now: int) -> None:
        if purpose != self.drafted_for:
            self.purpose_since = now
        self.drafted_at, self.drafted_for, self.turns_used = now, purpose, 0

    def learn(self, reporter: str, tally: Tally) -> None:
        for plan, route, design, _, _ in self._recent:
            if plan.number == tally.plan and tally.is_sound:
                role, forced = plan.role_of(reporter), tally.leg in design.table.draft.forced
                if role and role in tally.leg.receivers:
                    route.records.learn(role, tally, self._grants, forced=forced)

    def review_split(self, down_bytes: int, even_bytes: float) -> None:
        up_bytes = self._wanted_bytes if self._silent_turns < _SILENT_TURNS else 0
        if even_bytes:
            self.splitter.review({Role.BASESTATION: down_bytes, Role.UE: up_bytes}, even_bytes)

    def review_fades(self, correlations: tuple[float, float], subbands: int) -> None:
        least = _STILL_FOLLOWING if self.follows_fades else _FOLLOWING
        self.follows_fades = max(correlations) >= least
        self._correlations = correlations
        if self.in_force:
            self._biases = self.in_force.route.records.biases(subbands)

    def adopt(self, drafted: Drafted, advances: Advances, next_number: Callable[[], int]) -> None:
        """A design whose plan the nodes already hold takes effect at once. Another is offered."""
        if self.in_force and _serves(self.in_force.plan, drafted.plan, advances):
            drafted = self.in_force = drafted._replace(plan=self.in_force.plan)
            self.offered = None
        elif self.offered and _serves(self.offered.plan, drafted.plan, advances):
            drafted = self.offered = drafted._replace(plan=self.offered.plan)
        else:
            plan = replace(drafted.plan, number=next_number())
            drafted = self.offered = drafted._replace(plan=plan)
            if plan.relay:
                self._numbers_at[plan.relay].append(plan.number)
        others = [each for each in self._recent if each.plan.number != drafted.plan.number]
        self._recent = deque([*others, drafted], PLANS_KEPT_PER_UE)

    def former_relays(self, plans_of: Callable[[str], Collection[int]]) -> list[str]:
        """Those that still hold plans of this UE's, whose numbers cannot be used again until the
        plan in force tells them that it has left."""
        in_use = self.in_force and self.in_force.plan.relay
        others = {relay: own for relay, own in self._numbers_at.items() if relay != in_use}
        holders = [relay for relay, own in others.items() if set(own) & set(plans_of(relay))]
        for relay in others.keys() - holders:
            del self._numbers_at[relay]
        return holders

    def offer(self) -> Offer | None:
        """The same object while nothing has changed, so that what follows from it can be reused."""
        if not (drafted := self.in_force):
            return None
        follows, subbands = drafted.inputs.follows_fades, drafted.inputs.layout.subbands
        offer = Offer(
            drafted.plan,
            drafted.design.table,
            drafted.own_first_symbols,
            self._biases or [(0, 0)] * subbands,
            self._correlations if follows else (0.0, 0.0),
            self.clashes,
        )
        if offer != self._offer:
            self._offer = offer
        return self._offer


def _serves(plan: Plan, draft: Plan, advances: Advances) -> bool:
    held = plan.advance_samples, plan.direct_advance_samples, plan.relay_advance_samples
    errors = zip(held, advances, _ADVANCE_TOLERANCES_SAMPLES, strict=True)
    if any(abs(old - new) > tolerance for old, new, tolerance in errors):
        return False
    essentials = ("relay", "strategy", "exchange", "timing", "is_probing")
    return all(getattr(plan, name) == getattr(draft, name) for name in essentials)
