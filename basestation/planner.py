"""Keeps a plan for each UE: drafts it, offers it, and puts it in force once the relay and the UE
have both acknowledged it."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from basestation.choice import DWELL_SECONDS, Chooser
from basestation.describe import describe
from basestation.rates import Links
from basestation.route import Route, Routes, forced_rate
from basestation.survey import Survey
from common.config.schema import Config, RelaySettings, UeSettings
from common.control.messages import NO_PLAN, PLAN_NUMBERS, PLANS_KEPT_PER_UE, Leg, Plan, Tally
from common.node.core import Event, Outbox
from common.phy.layout import Layout

_REVIEW_SECONDS = 0.1
#: Choosing a relay costs much more than choosing rates, and is less urgent while all are alive.
_REVIEWS_PER_CHOICE = 3
_REVIEWS_PER_REMINDER = 20
#: A change of plan can cost the burst that the relay holds. In a full cell that would be most of a
#: UE's bursts, so a plan that still works is first used for some frames, unless they never come.
_MIN_USE_FRAMES = 6
_MAX_HOLD_SECONDS = 4.0
_ADVANCE_TOLERANCE_SAMPLES = 1.5


@dataclass
class _User:
    basis: tuple[object, ...] = ()  # What the relay was last chosen from, apart from the SNRs.
    offered: Plan | None = None
    in_force: Plan | None = None
    drafted_at: int = 0
    drafted_for: Config | None = None
    frames_used: int = 0  # Of the plan in force.
    #: The latest plans, each with the legs whose rates were not forced. Under fading a plan may
    #: last no longer than the reports on it take to come.
    recent: deque[tuple[Plan, frozenset[Leg]]] = field(
        default_factory=lambda: deque(maxlen=PLANS_KEPT_PER_UE)
    )
    links: Links = Links(*[-math.inf] * 4)  # noqa: RUF009


class Planner:
    def __init__(
        self, config: Config, layout: Layout, survey: Survey, outbox: Outbox, epoch: int
    ) -> None:
        self.config = config
        self._layout, self._survey, self._outbox, self._epoch = layout, survey, outbox, epoch
        self._users = {ue.name: _User() for ue in config.ue}
        self._routes: Routes = defaultdict(Route)
        dwell_frames = layout.frames_in(DWELL_SECONDS)
        self._chooser = Chooser(config, survey, self._routes, outbox, dwell_frames)
        self._review_frames = max(layout.frames_in(_REVIEW_SECONDS), len(config.ue))
        self._number = epoch
        #: The plan in force for each UE that has one.
        self.plans: dict[str, Plan] = {}

    def tick(self, now: int) -> None:
        """Review one UE at most, so that no frame pays for them all."""
        turn = now % self._review_frames
        if turn < len(self._users) and self.config.relay:
            self._review(self.config.ue[turn], now)

    def on_report(self, reporter: str, tallies: tuple[Tally, ...]) -> None:
        for name, user in self._users.items():
            for tally in tallies:
                self._learn(user, reporter, tally)
            if user.offered and not self._survey.lacking(user.offered):
                before = user.in_force
                user.in_force, user.offered, user.frames_used = user.offered, None, 0
                self.plans[name] = user.in_force
                fields = self._describe(user) | {"previous_relay": before and before.relay}
                self._outbox.events.append(Event("info", "plan", {"ue": name, **fields}))

    def grant(self, ue: str) -> Plan:
        """The plan for a frame that this UE has been given."""
        self._users[ue].frames_used += 1
        return self.plans[ue]

    def status(self) -> dict[str, dict[str, Any]]:
        return {name: self._describe(user) for name, user in self._users.items() if user.in_force}

    def _learn(self, user: _User, reporter: str, tally: Tally) -> None:
        for plan, adaptive_legs in user.recent:
            if plan.number == tally.plan and tally.hop < len(plan.hops) and tally.is_sound:
                hop, role = plan.hops[tally.hop], plan.role_of(reporter)
                if role and role in hop.leg.receivers:
                    self._routes[plan.ue, plan.relay].learn(
                        hop, role, tally, forced=hop.leg not in adaptive_legs
                    )

    def _review(self, ue: UeSettings, now: int) -> None:
        user, survey = self._users[ue.name], self._survey
        review = now // self._review_frames
        seconds = self._review_frames * self._layout.frame_seconds
        usable = self._usable_relays(ue, user, now)
        for relay in usable:
            self._routes[ue.name, relay.name].review(survey.stages(relay.name), seconds)
        basis = self.config, usable
        if basis != user.basis or not user.in_force or review % _REVIEWS_PER_CHOICE == 0:
            user.basis = basis
            self._chooser.choose(self.config, ue, usable, now)
        chosen = self._chooser.working_relay(ue.name)
        if not (chosen and survey.is_reporting(chosen, now)):
            user.offered = None
        elif not self._is_held(user, usable, now):
            user.drafted_at, user.drafted_for = now, self.config
            self._draft(ue, user, chosen)
        if plan := user.offered or user.in_force:
            # Now and then to both, so that no misunderstanding can last.
            remind = review % _REVIEWS_PER_REMINDER == 0
            names = (plan.relay, plan.ue) if remind else survey.lacking(plan)
            self._outbox.messages += [(name, plan) for name in names]

    def _is_held(self, user: _User, usable: list[RelaySettings], now: int) -> bool:
        if user.in_force is None or user.drafted_for is not self.config:
            return False
        return (
            user.frames_used < _MIN_USE_FRAMES
            and now - user.drafted_at < self._layout.frames_in(_MAX_HOLD_SECONDS)
            and any(relay.name == user.in_force.relay for relay in usable)
        )

    def _usable_relays(self, ue: UeSettings, user: _User, now: int) -> list[RelaySettings]:
        """A node that is cut off from the control network keeps its plan, but can take no other."""
        survey = self._survey
        if not survey.is_reporting(ue.name, now):
            return []

        def is_usable(relay: str) -> bool:
            if user.in_force and user.in_force.relay == relay:
                return survey.is_alive(relay, now)
            return survey.is_reporting(relay, now)

        return [r for r in self.config.relay if ue.relay in (None, r.name) and is_usable(r.name)]

    def _draft(self, ue: UeSettings, user: _User, relay: str) -> None:
        links, arrival = self._survey.links(ue.name, relay), self._survey.heard(relay, ue.name)
        if arrival is None or -math.inf in links:
            return
        user.links = links
        soundings = self._survey.soundings(ue.name, relay)
        timetable = self._routes[ue.name, relay].timetable(self.config, self._layout, ue, soundings)
        if timetable is None:
            fields = {"ue": ue.name, "reason": "its links are too weak for frames this short"}
            self._outbox.events.append(Event("warning", "no_plan", fields))
            return
        draft = Plan(
            epoch=self._epoch,
            number=NO_PLAN,
            replaces=user.in_force.number if user.in_force else NO_PLAN,
            ue=ue.name,
            relay=relay,
            strategy=self.config.cell.strategy,
            block_bytes=timetable.block_bytes,
            hops=timetable.hops,
            advance_samples=round(arrival.delay_samples),
        )
        if user.in_force and _same(user.in_force, draft, arrival.delay_samples):
            user.offered = None
        elif not (user.offered and _same(user.offered, draft, arrival.delay_samples)):
            user.offered = replace(draft, number=self._next_number())
        if plan := user.offered or user.in_force:
            self._remember(ue, user, plan)

    def _remember(self, ue: UeSettings, user: _User, plan: Plan) -> None:
        legs = frozenset(h.leg for h in plan.hops if not forced_rate(self.config, ue, h.leg))
        for entry in [entry for entry in user.recent if entry[0].number == plan.number]:
            user.recent.remove(entry)
        user.recent.append((plan, legs))

    def _next_number(self) -> int:
        taken = {p.number for u in self._users.values() for p in (u.offered, u.in_force) if p}
        # Numbers wrap, and a node that still holds an old plan would take it for the new one.
        taken |= self._survey.held_plans()
        while True:
            self._number = self._number % (PLAN_NUMBERS - 1) + 1
            if self._number not in taken:
                return self._number

    def _describe(self, user: _User) -> dict[str, Any]:
        plan = user.in_force
        assert plan
        choice = self._chooser.choices[plan.ue]
        return describe(plan, user.links) | {
            "backoff_db": round(self._routes[plan.ue, plan.relay].backoff_db, 2),
            "shares_relay": sum(other.relay == plan.relay for other in self.plans.values()) > 1,
            "position": choice.position and [round(metres) for metres in choice.position],
            "optimum": choice.optimum and [round(metres) for metres in choice.optimum],
        }


def _same(plan: Plan, draft: Plan, delay_samples: float) -> bool:
    if abs(plan.advance_samples - delay_samples) > _ADVANCE_TOLERANCE_SAMPLES:
        return False
    essentials = ("relay", "strategy", "block_bytes", "hops")
    return all(getattr(plan, name) == getattr(draft, name) for name in essentials)
