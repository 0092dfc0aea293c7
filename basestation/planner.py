"""Keeps a plan for each UE: drafts it, offers it, and puts it in force once the relay and the UE
have both acknowledged it.

Its work runs off the radio's thread. That thread only leaves reports and counts for it, and reads
its plans and its outbox.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msgspec.structs import replace

from basestation.choice import DWELL_SECONDS, Chooser
from basestation.describe import describe
from basestation.plan_inputs import PlanInputs, forced_rate
from basestation.rates import Links
from basestation.repeaters import Repeaters
from basestation.route import Route, Routes
from basestation.split import Splitter
from basestation.strategies import strategy_named
from basestation.survey import Soundings, Survey
from common.config.schema import Config, RelaySettings, UeSettings
from common.control.messages import Tally
from common.events import Event
from common.link.link import DataLink
from common.mac.layout import Layout
from common.mac.plan import NO_PLAN, PLAN_NUMBERS, PLANS_KEPT_PER_UE, Leg, Plan, Role
from common.node.core import Outbox

_REVIEW_SECONDS = 0.1
#: Choosing a relay costs much more than choosing rates, and is less urgent while all are alive.
_REVIEWS_PER_CHOICE = 3
_REVIEWS_PER_REMINDER = 20
#: A change of plan can cost the burst that the relay holds. In a full cell that would be most of a
#: UE's bursts, so a plan that still works is first used for some turns, unless they never come.
_MIN_USE_TURNS = 6
_MAX_HOLD_SECONDS = 4.0
#: In a full cell a first plan rests on one sounding of each link, and lasts for seconds.
_FIRST_PLAN_MARGIN_DB = 1.5
_ADVANCE_TOLERANCE_SAMPLES = 1.5
#: A UE that has had so many turns since its last queue report has nothing to send.
_SILENT_TURNS = 32
#: The gap after a slot grows and shrinks by this much.
_GAP_STEP_SAMPLES = 32


class _Drafted(NamedTuple):
    plan: Plan
    route: Route
    adaptive_legs: frozenset[Leg]  # Those whose rates were not forced.


@dataclass
class _User:
    basis: tuple[object, ...] = ()  # What the relay was last chosen from, apart from the SNRs.
    offered: Plan | None = None
    in_force: Plan | None = None
    reviews: int = 0
    drafted_at: int = 0
    drafted_for: Config | None = None
    turns_used: int = 0  # Of the plan in force.
    #: Under fading a plan may last no longer than the reports on it take to come.
    recent: deque[_Drafted] = field(default_factory=lambda: deque(maxlen=PLANS_KEPT_PER_UE))
    splitter: Splitter = field(default_factory=Splitter)
    wanted_bytes: int = 0  # By its last queue report.
    silent_turns: int = 0
    #: The longest way there and back among its nodes, as the gap after its slots allows for.
    round_trip_samples: int = 0
    #: What a slot would carry each way if it were split evenly.
    even_bytes: float = 0.0
    backoff_db: float = 0.0
    links: Links = Links(*[-math.inf] * 4)  # noqa: RUF009


class Planner:
    def __init__(
        self,
        config: Config,
        layout: Layout,
        survey: Survey,
        links: Mapping[str, DataLink],
        outbox: Outbox,
        epoch: int,
    ) -> None:
        self.config, self._links = config, links
        self._layout, self._survey, self._outbox, self._epoch = layout, survey, outbox, epoch
        self._users = {ue.name: _User() for ue in config.ue}
        self._routes = Routes()
        dwell_frames = layout.frames_in(DWELL_SECONDS)
        self._chooser = Chooser(config, survey, self._routes, outbox, dwell_frames)
        self._review_frames = max(layout.frames_in(_REVIEW_SECONDS), len(config.ue))
        self.repeaters = Repeaters(config, layout, survey, outbox, epoch)
        self._repeat_review_frames = layout.frames_in(_REVIEW_SECONDS)
        self._number = epoch % PLAN_NUMBERS
        #: The plan in force for each UE that has one. Both dicts are replaced, never changed.
        self.plans: dict[str, Plan] = {}
        #: The same, less any that would crowd out a repeat that it needs.
        self.grantable: dict[str, Plan] = {}
        self._reports: deque[tuple[str, tuple[Tally, ...]]] = deque()
        self._is_working = False
        self._frame = -1  # The last whose work has been handed out.

    def on_report(self, reporter: str, tallies: tuple[Tally, ...]) -> None:
        self._reports.append((reporter, tallies))

    def take_work(self, now: int) -> Iterator[None] | None:
        """What has fallen due by this frame. Each frame brings one UE's review at most."""
        if self._is_working or (now == self._frame and not self._reports):
            return None
        frames = range(max(self._frame + 1, now + 1 - self._review_frames), now + 1)
        turns = [
            turn for frame in frames if (turn := frame % self._review_frames) < len(self._users)
        ]
        repeats_are_due = any(frame % self._repeat_review_frames == 0 for frame in frames)
        self._frame, self._is_working = now, bool(turns or repeats_are_due or self._reports)
        return self._work(now, turns, repeats_are_due) if self._is_working else None

    def _work(self, now: int, turns: list[int], repeats_are_due: bool) -> Iterator[None]:
        while self._reports:
            self._read_report(*self._reports.popleft())
            self._publish(now)
            yield
        if turns or repeats_are_due:
            self._survey.take_measurements()
        if repeats_are_due:
            self.repeaters.review(self.plans, now)
        for turn in turns:
            yield from self._review(self.config.ue[turn], now)
        self._publish(now)
        self._is_working = False

    def _publish(self, now: int) -> None:
        self.grantable = self.plans
        if self.repeaters.places:
            self.grantable = {
                ue: plan
                for ue, plan in self.plans.items()
                if self._leaves_room(plan) or not self._should_await_repeat(plan, now)
            }

    def _read_report(self, reporter: str, tallies: tuple[Tally, ...]) -> None:
        for name, user in self._users.items():
            for tally in tallies:
                self._learn(user, reporter, tally)
            if user.offered and not self._survey.lacking(user.offered):
                before = user.in_force
                user.in_force, user.offered, user.turns_used = user.offered, None, 0
                self.plans = self.plans | {name: user.in_force}
                fields = self._describe(user.in_force) | {"previous_relay": before and before.relay}
                self._outbox.events.append(Event("info", "plan", {"ue": name, **fields}))

    def on_queue_report(self, ue: str, wanted_bytes: int) -> None:
        user = self._users[ue]
        user.wanted_bytes, user.silent_turns = wanted_bytes, 0

    def on_grant(self, ue: str) -> None:
        user = self._users[ue]
        user.turns_used += 1
        user.silent_turns += 1

    def status(self) -> dict[str, dict[str, Any]]:
        plans = self.plans
        return {ue: self._describe(plans[ue]) for ue in self._users if ue in plans}

    def _leaves_room(self, plan: Plan) -> bool:
        """For the repeats of the beacon that there are now."""
        return plan.slot_samples <= self._layout.variant(len(self.repeaters.places), 0).slot_samples

    def _should_await_repeat(self, plan: Plan, now: int) -> bool:
        """A plan that cannot be replaced, because a node is cut off, is better than none."""
        survey = self._survey
        is_replaceable = all(survey.is_reporting(name, now) for name in plan.followers)
        return survey.is_searching(plan.ue, now) or (
            is_replaceable and survey.is_hidden(plan.ue, now)
        )

    def _learn(self, user: _User, reporter: str, tally: Tally) -> None:
        for plan, route, adaptive_legs in user.recent:
            if plan.number == tally.plan and tally.hop < len(plan.hops) and tally.is_sound:
                hop, role = plan.hops[tally.hop], plan.role_of(reporter)
                if role and role in hop.leg.receivers:
                    route.learn(hop, role, tally, forced=hop.leg not in adaptive_legs)

    def _review(self, ue: UeSettings, now: int) -> Iterator[None]:
        user, survey = self._users[ue.name], self._survey
        review, user.reviews = user.reviews, user.reviews + 1
        seconds = self._review_frames * self._layout.frame_seconds
        usable = self._usable_relays(ue, user, now)
        for name in (None, *(relay.name for relay in usable)):
            self._routes[ue.name, name].review(survey.stages(name) if name else (), seconds)
        if user.even_bytes:
            down = self._links[ue.name].wanted_bytes
            up = user.wanted_bytes if user.silent_turns < _SILENT_TURNS else 0
            user.splitter.review({Role.BASESTATION: down, Role.UE: up}, user.even_bytes)
        layout = self._layout.variant(len(self.repeaters.places), self._layout.search_samples)
        inputs = PlanInputs(self.config, layout, ue, {}, user.splitter.split)
        basis = self.config, usable, inputs.split.light
        has_new_relay = self._chooser.note_new_relays(ue.name, usable, now)
        is_new = has_new_relay or basis != user.basis or not user.in_force
        if is_new or review % _REVIEWS_PER_CHOICE == 0:
            user.basis = basis
            self._chooser.choose(inputs, usable, now)
            yield
        relay = self._chooser.working_relay(ue.name)
        is_outdone = has_new_relay and user.in_force and user.in_force.relay != relay
        if not all(survey.is_reporting(name, now) for name in (ue.name, relay) if name):
            user.offered = None
        elif is_outdone or not self._is_held(user, usable, now):
            user.drafted_at, user.drafted_for = now, inputs.config
            soundings = self._soundings(ue, relay)
            user.round_trip_samples = _round_trip_samples(soundings, user.round_trip_samples)
            layout = self._layout.variant(len(self.repeaters.places), user.round_trip_samples)
            inputs = inputs._replace(soundings=soundings, layout=layout)
            yield from self._draft(user, inputs, relay)
        if plan := user.offered or user.in_force:
            # Now and then to both, so that no misunderstanding can last.
            remind = review % _REVIEWS_PER_REMINDER == 0
            names = plan.followers if remind else survey.lacking(plan)
            self._outbox.messages += [(name, plan) for name in names]

    def _soundings(self, ue: UeSettings, relay: str | None) -> Soundings:
        soundings, layout = self._survey.soundings(ue.name, relay), self._layout
        if ue.name in self.plans or layout.sounding_frames <= layout.frames_in(_REVIEW_SECONDS):
            return soundings
        return {
            link: replace(measured, snr_db=measured.snr_db - _FIRST_PLAN_MARGIN_DB)
            for link, measured in soundings.items()
        }

    def _is_held(self, user: _User, usable: list[RelaySettings], now: int) -> bool:
        if user.in_force is None or user.drafted_for is not self.config:
            return False
        return (
            user.turns_used < _MIN_USE_TURNS
            and self._leaves_room(user.in_force)
            and now - user.drafted_at < self._layout.frames_in(_MAX_HOLD_SECONDS)
            and user.in_force.relay in (None, *(relay.name for relay in usable))
        )

    def _usable_relays(self, ue: UeSettings, user: _User, now: int) -> list[RelaySettings]:
        """A node that is cut off from the control network keeps its plan, but can take no other."""
        survey = self._survey
        uses_relay = any(scheme.uses_relay for scheme in strategy_named(self.config.cell.strategy))
        if not (uses_relay and survey.is_reporting(ue.name, now)):
            return []

        def is_usable(relay: str) -> bool:
            if user.in_force and user.in_force.relay == relay:
                return survey.is_alive(relay, now)
            return survey.is_reporting(relay, now)

        return [r for r in self.config.relay if ue.relay in (None, r.name) and is_usable(r.name)]

    def _draft(self, user: _User, inputs: PlanInputs, relay: str | None) -> Iterator[None]:
        ue, route = inputs.ue, self._routes[inputs.ue.name, relay]
        scheme = route.choose_scheme(inputs)
        if scheme is None:
            self._withdraw_other_strategys_plan(ue, user)
            return
        yield
        timetable = yield from route.timetable(inputs, scheme)
        if timetable is None:
            fields = {"ue": ue.name, "reason": "its links are too weak for slots this short"}
            self._outbox.events.append(Event("warning", "no_plan", fields))
            user.splitter = Splitter()
            self._withdraw_other_strategys_plan(ue, user)
            return
        relay = relay if scheme.uses_relay else None
        user.links = self._survey.links(ue.name, relay)
        user.even_bytes, user.backoff_db = route.even_bytes, route.backoff_db
        # How late each node that the UE sends to hears its soundings.
        delays = dict.fromkeys((Role.RELAY, Role.BASESTATION), 0.0)
        for hop in timetable.hops:
            if Role.UE in hop.leg.senders:
                (receiver,) = hop.leg.receivers
                delays[receiver] = inputs.soundings[Role.UE, receiver].delay_samples
        relay_delay = inputs.soundings.get((Role.RELAY, Role.BASESTATION)) if relay else None
        draft = Plan(
            epoch=self._epoch,
            number=NO_PLAN,
            replaces=user.in_force.number if user.in_force else NO_PLAN,
            ue=ue.name,
            relay=relay,
            strategy=scheme.name,
            window=timetable.window,
            hops=timetable.hops,
            numerology=self._layout.numerology,
            slot_samples=inputs.layout.slot_samples,
            relay_advance_samples=round(relay_delay.delay_samples) if relay_delay else 0,
            advance_samples=round(delays[Role.RELAY]),
            direct_advance_samples=round(delays[Role.BASESTATION]),
        )
        if user.in_force and _same(user.in_force, draft, delays):
            user.offered = None
        elif not (user.offered and _same(user.offered, draft, delays)):
            user.offered = replace(draft, number=self._next_number())
        if plan := user.offered or user.in_force:
            self._remember(inputs, user, plan, route)

    def _withdraw_other_strategys_plan(self, ue: UeSettings, user: _User) -> None:
        """What it carried would count for a strategy that in truth cannot serve this UE."""
        strategy = self.config.cell.strategy
        if user.in_force and user.in_force.strategy not in [
            s.name for s in strategy_named(strategy)
        ]:
            user.in_force = user.offered = None
            self.plans = {name: plan for name, plan in self.plans.items() if name != ue.name}
            fields = {"ue": ue.name, "reason": f"it lacks the links for {strategy}"}
            self._outbox.events.append(Event("warning", "no_plan", fields))

    def _remember(self, inputs: PlanInputs, user: _User, plan: Plan, route: Route) -> None:
        """By the settings that it was drafted for, which a command may since have changed."""
        config, ue = inputs.config, inputs.ue
        legs = frozenset(h.leg for h in plan.hops if not forced_rate(config, ue, h.leg))
        for entry in [entry for entry in user.recent if entry.plan.number == plan.number]:
            user.recent.remove(entry)
        user.recent.append(_Drafted(plan, route, legs))

    def _next_number(self) -> int:
        taken = {p.number for u in self._users.values() for p in (u.offered, u.in_force) if p}
        # Numbers wrap, and a node that still holds an old plan would take it for the new one.
        taken |= self._survey.held_plans()
        while True:
            self._number = self._number % (PLAN_NUMBERS - 1) + 1
            if self._number not in taken:
                return self._number

    def _describe(self, plan: Plan) -> dict[str, Any]:
        user, choice = self._users[plan.ue], self._chooser.choices[plan.ue]
        return describe(plan, user.links, self.config.slots_per_counted_frame) | {
            "backoff_db": round(user.backoff_db, 2),
            "shares_relay": plan.relay is not None
            and sum(other.relay == plan.relay for other in self.plans.values()) > 1,
            **choice.places(),
        }


def _round_trip_samples(soundings: Soundings, in_use: int) -> int:
    """It is left as it is while it is enough, and not much too long."""
    delays = {link: measured.delay_samples for link, measured in soundings.items()}
    round_trips = [delay + delays.get(link[::-1], 0) for link, delay in delays.items()]
    # A hidden UE's clock runs early, so it may hear later than its whole round trip.
    longest = max([0.0, *round_trips, *delays.values()])
    if longest <= in_use < longest + 3 * _GAP_STEP_SAMPLES:
        return in_use
    return _GAP_STEP_SAMPLES * math.ceil(longest / _GAP_STEP_SAMPLES + 0.25)


def _same(plan: Plan, draft: Plan, delays: dict[Role, float]) -> bool:
    advances = {Role.RELAY: plan.advance_samples, Role.BASESTATION: plan.direct_advance_samples}
    if any(abs(advances[role] - delays[role]) > _ADVANCE_TOLERANCE_SAMPLES for role in delays):
        return False
    essentials = ("relay", "strategy", "window", "hops", "slot_samples")
    return all(getattr(plan, name) == getattr(draft, name) for name in essentials)
