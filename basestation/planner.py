"""Keeps a plan for each UE: chooses its relay and rates, offers the plan, and puts it in force
once the relay and the UE have both acknowledged it."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from basestation import choice, selection
from basestation.describe import describe
from basestation.rates import Links
from basestation.route import Route
from basestation.selection import NO_RELAY
from basestation.survey import Survey
from common.config.schema import Config, Position, UeSettings
from common.control.messages import PLAN_NUMBERS, Plan, Tally
from common.link_model import Floats
from common.node.core import Event, Outbox
from common.phy.layout import Layout

_REVIEW_SECONDS = 0.1
#: Choosing a relay costs much more than choosing rates, and is less urgent while all are alive.
_REVIEWS_PER_CHOICE = 3
#: A working relay is left only after another has been the better for this long.
_DWELL_SECONDS = 0.5
_REVIEWS_PER_REMINDER = 20
_ADVANCE_TOLERANCE_SAMPLES = 1.5


@dataclass
class _User:
    relay: int = NO_RELAY
    rival_since: int | None = None
    basis: tuple[object, ...] = ()  # What the relay was last chosen from, apart from the SNRs.
    routes: defaultdict[str, Route] = field(default_factory=lambda: defaultdict(Route))
    offered: Plan | None = None
    in_force: Plan | None = None
    before: Plan | None = None
    links: Links = Links(*[-math.inf] * 4)  # noqa: RUF009
    position: Position | None = None
    optimum: Position | None = None


class Planner:
    def __init__(
        self, config: Config, layout: Layout, survey: Survey, outbox: Outbox, epoch: int
    ) -> None:
        self.config = config
        self._layout, self._survey, self._outbox, self._epoch = layout, survey, outbox, epoch
        self._relays = [relay.name for relay in config.relay]
        self._users = {ue.name: _User() for ue in config.ue}
        self._costs = np.full((len(config.ue), len(config.relay)), np.inf)
        self._review_frames = max(layout.frames_in(_REVIEW_SECONDS), len(config.ue))
        self._number = epoch
        #: The plan in force for each UE that has one.
        self.plans: dict[str, Plan] = {}

    def tick(self, now: int) -> None:
        """Review one UE at most, so that no frame pays for them all."""
        turn = now % self._review_frames
        if turn < len(self._users) and self._relays:
            self._review(turn, now)

    def on_report(self, reporter: str, tallies: tuple[Tally, ...]) -> None:
        for name, user in self._users.items():
            for tally in tallies:
                # Under fading a plan may last no longer than its report takes to come.
                for plan in (user.in_force, user.before):
                    if plan and plan.number == tally.plan:
                        user.routes[plan.relay].learn(plan, reporter, tally)
            if user.offered and not self._survey.lacking(user.offered):
                before = user.before = user.in_force
                user.in_force, user.offered = user.offered, None
                self.plans[name] = user.in_force
                fields = self._describe(user) | {"previous_relay": before and before.relay}
                self._outbox.events.append(Event("info", "plan", {"ue": name, **fields}))

    def status(self) -> dict[str, dict[str, Any]]:
        return {name: self._describe(user) for name, user in self._users.items() if user.in_force}

    def _review(self, index: int, now: int) -> None:
        ue = self.config.ue[index]
        user = self._users[ue.name]
        review = now // self._review_frames
        usable = [self._survey.is_alive(r, now) and ue.relay in (None, r) for r in self._relays]
        # A UE that has gone keeps its plan, in case only its reports are lost, but claims no relay.
        basis = self.config, usable, self._survey.is_reporting(ue.name, now)
        if basis != user.basis or not user.in_force or review % _REVIEWS_PER_CHOICE == 0:
            user.basis = basis
            self._costs[index] = self._relay_costs(ue, user, usable) if basis[-1] else np.inf
            self._choose_relay(index, user, now)
        if user.relay != NO_RELAY and self._costs[index, user.relay] < np.inf:
            self._draft(ue, user)
        if plan := user.offered or user.in_force:
            # Now and then to both, so that no misunderstanding can last.
            remind = review % _REVIEWS_PER_REMINDER == 0
            names = (plan.relay, plan.ue) if remind else self._survey.lacking(plan)
            self._outbox.messages += [(name, plan) for name in names]

    def _relay_costs(self, ue: UeSettings, user: _User, usable: list[bool]) -> Floats:
        cell = self.config.cell
        by_geometry = cell.strategy == "pnc-b" and cell.selection == "gradient"
        user.position = self._survey.locate(self.config, ue) if by_geometry else None
        user.optimum = choice.optimum_for(self.config, ue, user.position)
        links = Links(*np.array([self._survey.links(ue.name, r) for r in self._relays]).T)
        return choice.relay_costs(self.config, links, np.array(usable), user.optimum, user.relay)

    def _choose_relay(self, index: int, user: _User, now: int) -> None:
        best = int(selection.assign(self._costs)[index])
        if best in (NO_RELAY, user.relay):
            user.rival_since = None
            return
        if user.rival_since is None:
            user.rival_since = now
        working = user.relay != NO_RELAY and self._costs[index, user.relay] < np.inf
        if not working or now - user.rival_since >= self._layout.frames_in(_DWELL_SECONDS):
            user.relay, user.rival_since = best, None

    def _draft(self, ue: UeSettings, user: _User) -> None:
        relay = self._relays[user.relay]
        links, arrival = self._survey.links(ue.name, relay), self._survey.heard(relay, ue.name)
        if arrival is None or -math.inf in links:
            return
        user.links = links
        slots = user.routes[relay].slots(self.config, self._layout, ue, links)
        if slots is None:
            fields = {"ue": ue.name, "reason": "its links are too weak for frames this short"}
            self._outbox.events.append(Event("warning", "no_plan", fields))
            return
        strategy, advance = self.config.cell.strategy, round(arrival.delay_samples)
        draft = Plan(self._epoch, 0, ue.name, relay, strategy, *slots, advance)
        if user.in_force and _same(user.in_force, draft, arrival.delay_samples):
            user.offered = None
        elif not (user.offered and _same(user.offered, draft, arrival.delay_samples)):
            user.offered = replace(draft, number=self._next_number())

    def _next_number(self) -> int:
        taken = {p.number for u in self._users.values() for p in (u.offered, u.in_force) if p}
        # Numbers wrap, and a node that still holds an old plan would take it for the new one.
        taken |= self._survey.held_plans()
        while True:
            self._number = self._number % (PLAN_NUMBERS - 1) + 1
            if self._number not in taken:
                return self._number

    def _describe(self, user: _User) -> dict[str, Any]:
        assert user.in_force
        return describe(user.in_force, user.links) | {
            "backoff_db": round(user.routes[user.in_force.relay].backoff_db, 2),
            "shares_relay": sum(p.relay == user.in_force.relay for p in self.plans.values()) > 1,
            "position": user.position and [round(metres) for metres in user.position],
            "optimum": user.optimum and [round(metres) for metres in user.optimum],
        }


def _same(plan: Plan, draft: Plan, delay_samples: float) -> bool:
    if abs(plan.advance_samples - delay_samples) > _ADVANCE_TOLERANCE_SAMPLES:
        return False
    return replace(plan, number=draft.number, advance_samples=draft.advance_samples) == draft
