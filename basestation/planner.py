"""Keeps a plan for each UE: drafts it, offers it, and puts it in force once the relay and the UE
have both acknowledged it. With each it keeps the rate table from which that UE's grants are made.

Its work runs off the radio's thread. That thread only leaves reports and grants for it, and reads
its offers and its outbox.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from basestation.choice import DWELL_SECONDS, Chooser
from basestation.claims import Offer
from basestation.clashes import clashes_of
from basestation.describe import describe
from basestation.plan_inputs import PlanInputs, own_room
from basestation.repeaters import Repeaters
from basestation.route import Routes
from basestation.route_records import Granted
from basestation.sharing import Sharer, Sharing, Wish
from basestation.split import Splitter
from basestation.strategies import strategy_named
from basestation.survey import Soundings, Survey
from basestation.timing import CellTiming
from basestation.user import Drafted, User
from common.config.schema import Config, RelaySettings, UeSettings
from common.control.messages import Tally
from common.events import Event
from common.link.link import DataLink
from common.mac.layout import Layout
from common.mac.plan import NO_PLAN, PLAN_NUMBERS, Plan
from common.node.core import Outbox

_REVIEW_SECONDS = 0.1
#: Choosing a relay costs much more than choosing rates, and is less urgent while all are alive.
_REVIEWS_PER_CHOICE = 3
_REVIEWS_PER_CLASH_CHECK = 3 * _REVIEWS_PER_CHOICE
_REVIEWS_PER_REMINDER = 20
#: A design that still suits its purpose is first used for some turns, unless they never come; and
#: where slots are shared for some time, as the cell has many designs to keep up.
_MIN_USE_TURNS, _MIN_SHARED_SECONDS, _MAX_HOLD_SECONDS = 6, 0.4, 4.0
#: There that time grows to this share of how long the purpose has stood, within a limit.
_SETTLED_SHARE, _MAX_SHARED_SECONDS = 0.5, 1.0
#: In a full cell a first plan rests on one sounding of each link, and lasts for seconds.
_FIRST_PLAN_MARGIN_DB = 1.5
#: A UE counts as busy for this long after its last backlog.
_BUSY_SECONDS = 1.0
#: Grants are named twice for this long after some node has been missing beacons.
_CAUTION_SECONDS = 3.0


class Planner:
    def __init__(
        self,
        config: Config,
        layout: Layout,
        survey: Survey,
        links: Mapping[str, DataLink],
        backlogged: set[str],
        outbox: Outbox,
        epoch: int,
    ) -> None:
        """The scheduler adds to `backlogged`."""
        self.config, self._links, self._backlogged = config, links, backlogged
        self._layout, self._survey, self._outbox, self._epoch = layout, survey, outbox, epoch
        self._users = {ue.name: User() for ue in config.ue}
        self._routes, self._sharer, self._timing = Routes(), Sharer(), CellTiming(layout)
        dwell_frames = layout.frames_in(DWELL_SECONDS)
        self._chooser = Chooser(config, survey, self._routes, outbox, dwell_frames)
        self._review_frames = max(layout.frames_in(_REVIEW_SECONDS), len(config.ue))
        self.repeaters = Repeaters(config, layout, survey, outbox, epoch)
        self._cell_review_frames = layout.frames_in(_REVIEW_SECONDS)
        self._number = epoch % PLAN_NUMBERS
        #: For each UE with a plan in force, unless that would crowd out a repeat that it needs.
        #: Like the list, it is replaced and never changed.
        self.offers: dict[str, Offer] = {}
        self.probing_directly: list[str] = []
        self.sharing = Sharing()
        #: Whether each grant is to be in two beacons.
        self.names_twice = True
        self._missed_at = -math.inf
        self._reports: deque[tuple[str, tuple[Tally, ...]]] = deque()
        self._is_working = False
        self._frame = -1  # The last whose work has been handed out.

    def on_report(self, reporter: str, tallies: tuple[Tally, ...]) -> None:
        self._reports.append((reporter, tallies))

    def on_queue_report(self, ue: str, wanted_bytes: int) -> None:
        self._users[ue].on_queue_report(wanted_bytes)

    def on_grant(self, slot: int, granted: Granted) -> None:
        self._users[granted.turn.plan.ue].on_grant(slot, granted)

    def status(self) -> dict[str, dict[str, Any]]:
        in_force = {ue: user.in_force for ue, user in self._users.items()}
        return {ue: self._describe(drafted) for ue, drafted in in_force.items() if drafted}

    def take_work(self, now: int) -> Iterator[None] | None:
        """What has fallen due by this frame. Each frame brings one UE's review at most."""
        if self._is_working or (now == self._frame and not self._reports):
            return None
        frames = range(max(self._frame + 1, now + 1 - self._review_frames), now + 1)
        turns = [
            turn for frame in frames if (turn := frame % self._review_frames) < len(self._users)
        ]
        cell_is_due = any(frame % self._cell_review_frames == 0 for frame in frames)
        self._frame, self._is_working = now, bool(turns or cell_is_due or self._reports)
        return self._work(now, turns, cell_is_due) if self._is_working else None

    def _work(self, now: int, turns: list[int], cell_is_due: bool) -> Iterator[None]:
        while self._reports:
            if self._read_report(*self._reports.popleft()):
                self._publish(now)
            yield
        if turns or cell_is_due:
            self._survey.take_measurements()
        if cell_is_due:
            self._review_cell(now)
        for turn in turns:
            yield from self._review(self.config.ue[turn], now)
        if turns or cell_is_due:
            self._publish(now)
        self._is_working = False

    def _plans(self) -> dict[str, Plan]:
        return {ue: user.in_force.plan for ue, user in self._users.items() if user.in_force}

    def _publish(self, now: int) -> None:
        offers = {ue: offer for ue, user in self._users.items() if (offer := user.offer())}
        if self.repeaters.places:
            offers = {
                ue: offer
                for ue, offer in offers.items()
                if self._leaves_room(offer.plan) or not self._should_await_repeat(offer.plan, now)
            }
        self.offers = offers
        self.probing_directly = [
            ue for ue, offer in offers.items() if offer.plan.is_probing and not offer.plan.relay
        ]

    def _read_report(self, reporter: str, tallies: tuple[Tally, ...]) -> bool:
        """Returns whether it has put a plan in force."""
        is_changed = False
        for user in self._users.values():
            for tally in tallies:
                user.learn(reporter, tally)
            if user.offered and not self._survey.lacking(user.offered.plan):
                before, user.in_force, user.offered = user.in_force, user.offered, None
                self._log_plan(user.in_force, before)
                is_changed = True
        return is_changed

    def _review_cell(self, now: int) -> None:
        layout, plans, seconds = self._layout, self._plans(), now * self._layout.frame_seconds
        self.repeaters.review(plans, now)
        followers = {name for plan in plans.values() for name in plan.followers}
        if any(map(self._survey.misses_beacons, followers)):
            self._missed_at = seconds
        gains = len(self._users) > 1 or any(user.follows_fades for user in self._users.values())
        is_lossy = seconds - self._missed_at < _CAUTION_SECONDS
        self.names_twice = bool(self.repeaters.places) or is_lossy or not gains
        periods = layout.grants.periods if self.names_twice else layout.slots // layout.period_slots
        most, allowed = layout.grants.entries // periods, self.config.cell.ues_at_once
        self._sharer.review(most if allowed == "auto" else min(most, allowed), seconds)
        sharing = self._sharer.sharing
        fixed = own_room(self.config, layout, self._timing.timing(self.repeaters.count))
        self.sharing = sharing._replace(first_symbols=fixed.first_symbols or sharing.first_symbols)

    def _leaves_room(self, plan: Plan) -> bool:
        """For the repeats of the beacon that there are now."""
        longest = self._layout.timing(self.repeaters.count, 0, 0)
        return plan.timing.slot_samples <= longest.slot_samples

    def _should_await_repeat(self, plan: Plan, now: int) -> bool:
        """A plan that cannot be replaced, because a node is cut off, is better than none."""
        survey = self._survey
        is_replaceable = all(survey.is_reporting(name, now) for name in plan.followers)
        return survey.is_searching(plan.ue, now) or (
            is_replaceable and survey.is_hidden(plan.ue, now)
        )

    def _review(self, ue: UeSettings, now: int) -> Iterator[None]:
        user, survey = self._users[ue.name], self._survey
        review, user.reviews = user.reviews, user.reviews + 1
        seconds = self._review_frames * self._layout.frame_seconds
        usable = self._usable_relays(ue, user, now)
        for name in (None, *(relay.name for relay in usable)):
            self._routes[ue.name, name].review(survey.stages(name) if name else (), seconds)
        self._review_traffic(ue.name, user, now)
        inputs = self._inputs(ue, user, user.in_force and user.in_force.plan.relay)
        basis = self.config, usable, inputs.split.light, inputs.room.parts
        has_new_relay = self._chooser.note_new_relays(ue.name, usable, now)
        is_new = has_new_relay or basis != user.basis or not user.in_force
        if is_new or review % _REVIEWS_PER_CHOICE == 0:
            user.basis = basis
            self._chooser.choose(inputs, usable, now)
            is_due = is_new or review % _REVIEWS_PER_CLASH_CHECK == 0
            if user.in_force and self._layout.subbands > 1 and is_due:
                user.clashes = clashes_of(user.in_force.plan, self._plans(), survey)
            yield
        relay = self._chooser.working_relay(ue.name)
        is_outdone = has_new_relay and user.in_force and user.in_force.plan.relay != relay
        if not all(survey.is_reporting(name, now) for name in (ue.name, relay) if name):
            user.offered = None
        elif is_outdone or not self._is_held(user, inputs, usable, now):
            user.note_draft(_purpose(inputs), now)
            yield from self._draft(user, ue, relay)
        if drafted := user.offered or user.in_force:
            # Now and then to both, so that no misunderstanding can last.
            plan, remind = drafted.plan, review % _REVIEWS_PER_REMINDER == 0
            names = plan.followers if remind else survey.lacking(plan)
            if remind and not user.offered:
                names += user.former_relays(survey.plans_of)
            self._outbox.messages += [(name, plan) for name in names]

    def _review_traffic(self, ue: str, user: User, now: int) -> None:
        """How much it has each way, and whether its fades can be followed."""
        if ue in self._backlogged:
            self._backlogged.discard(ue)
            user.backlogged_at = now
        user.is_busy = now - user.backlogged_at < self._layout.frames_in(_BUSY_SECONDS)
        self._sharer.wishes.pop(ue, None)
        if not user.in_force:
            return
        plan, route, design = user.in_force[:3]
        user.review_split(self._links[ue].wanted_bytes, design.even_bytes)
        user.review_fades(self._survey.correlations(ue, plan.relay), self._layout.subbands)
        if user.is_busy:
            is_fading = not route.records.fades.is_still
            self._sharer.wishes[ue] = Wish(
                plan.relay,
                plan.timing.slot_symbols,
                design.estimates,
                is_fading,
                user.follows_fades,
            )

    def _inputs(self, ue: UeSettings, user: User, relay: str | None) -> PlanInputs:
        timing, sharing = self._timing.timing(self.repeaters.count), self.sharing
        room = own_room(self.config, self._layout, timing)
        if sharing.parts > 1:
            first_symbols = min(sharing.first_symbols, room.symbols - 1)
            room = room._replace(
                first_symbols=first_symbols, parts=sharing.parts, is_spread=sharing.is_spread
            )
        return PlanInputs(
            self.config,
            self._layout,
            ue,
            room,
            split=user.splitter.split,
            relay_load=self._sharer.relay_load(relay),
            follows_fades=user.follows_fades,
            is_small=len(self._users) > 1 and not user.is_busy,
        )

    def _soundings(self, ue: UeSettings, relay: str | None) -> Soundings:
        soundings, layout = self._survey.soundings(ue.name, relay), self._layout
        is_first = self._users[ue.name].in_force is None
        if not is_first or layout.sounding_frames <= layout.frames_in(_REVIEW_SECONDS):
            return soundings
        return {
            link: replace(measured, snr_db=measured.snr_db - _FIRST_PLAN_MARGIN_DB)
            for link, measured in soundings.items()
        }

    def _is_held(
        self, user: User, inputs: PlanInputs, usable: list[RelaySettings], now: int
    ) -> bool:
        if user.in_force is None or user.drafted_for != _purpose(inputs):
            return False
        plan, seconds = user.in_force.plan, (now - user.drafted_at) * self._layout.frame_seconds
        settled_seconds = _SETTLED_SHARE * (now - user.purpose_since) * self._layout.frame_seconds
        shared_seconds = min(max(settled_seconds, _MIN_SHARED_SECONDS), _MAX_SHARED_SECONDS)
        is_young = user.turns_used < _MIN_USE_TURNS or (
            inputs.room.parts > 1 and seconds < shared_seconds
        )
        return (
            is_young
            and seconds < _MAX_HOLD_SECONDS
            and plan.timing == self._timing.timing(self.repeaters.count)
            and plan.relay in (None, *(relay.name for relay in usable))
        )

    def _usable_relays(self, ue: UeSettings, user: User, now: int) -> list[RelaySettings]:
        """A node that is cut off from the control network keeps its plan, but can take no other."""
        survey = self._survey
        uses_relay = any(scheme.uses_relay for scheme in strategy_named(self.config.cell.strategy))
        if not (uses_relay and survey.is_reporting(ue.name, now)):
            return []

        def is_usable(relay: str) -> bool:
            if user.in_force and user.in_force.plan.relay == relay:
                return survey.is_alive(relay, now)
            return survey.is_reporting(relay, now)

        return [r for r in self.config.relay if ue.relay in (None, r.name) and is_usable(r.name)]

    def _draft(self, user: User, ue: UeSettings, relay: str | None) -> Iterator[None]:
        route, soundings = self._routes[ue.name, relay], self._soundings(ue, relay)
        scheme = route.choose_scheme(self._inputs(ue, user, relay)._replace(soundings=soundings))
        if scheme is None:
            self._withdraw_other_strategys_plan(ue, user)
            return
        yield
        relay = relay if scheme.uses_relay else None
        advances = self._timing.note(ue.name, scheme.legs, soundings)
        timing = self._timing.timing(self.repeaters.count)
        inputs = self._inputs(ue, user, relay)._replace(soundings=soundings)
        design = yield from route.design(inputs, scheme)
        if design is None:
            fields = {"ue": ue.name, "reason": "its links are too weak for slots this short"}
            self._outbox.events.append(Event("warning", "no_plan", fields))
            user.splitter = Splitter()
            self._withdraw_other_strategys_plan(ue, user)
            return
        is_probing = user.follows_fades or route.records.fades.is_worth_probing(
            self._layout.subbands
        )
        plan = Plan(
            epoch=self._epoch,
            number=NO_PLAN,
            replaces=user.in_force.plan.number if user.in_force else NO_PLAN,
            ue=ue.name,
            relay=relay,
            strategy=scheme.name,
            exchange=design.table.draft.exchange,
            numerology=self._layout.numerology,
            timing=timing,
            is_probing=is_probing and self._layout.has_probes,
            advance_samples=round(advances.ue_to_relay),
            direct_advance_samples=round(advances.ue_to_basestation),
            relay_advance_samples=round(advances.relay_to_basestation),
        )
        links = self._survey.links(ue.name, relay)
        before = user.in_force
        user.adopt(Drafted(plan, route, design, inputs, links), advances, self._next_number)
        if before and user.in_force and before.rates() != user.in_force.rates():
            self._log_plan(user.in_force, before)

    def _withdraw_other_strategys_plan(self, ue: UeSettings, user: User) -> None:
        """What it carried would count for a strategy that in truth cannot serve this UE."""
        strategy = self.config.cell.strategy
        if user.in_force and user.in_force.plan.strategy not in [
            s.name for s in strategy_named(strategy)
        ]:
            user.in_force = user.offered = None
            self._timing.forget(ue.name)
            fields = {"ue": ue.name, "reason": f"it lacks the links for {strategy}"}
            self._outbox.events.append(Event("warning", "no_plan", fields))

    def _next_number(self) -> int:
        """Numbers wrap, and a node that still holds an old plan would take it for the new one."""
        drafts = [each for user in self._users.values() for each in (user.offered, user.in_force)]
        live, held = {each.plan.number for each in drafts if each}, self._survey.held_plans()
        in_turn = ((self._number + n) % (PLAN_NUMBERS - 1) + 1 for n in range(PLAN_NUMBERS - 1))
        self._number = min(
            (number for number in in_turn if number not in live), key=held.__contains__
        )
        return self._number

    def _log_plan(self, drafted: Drafted, before: Drafted | None) -> None:
        fields = self._describe(drafted) | {"previous_relay": before and before.plan.relay}
        self._outbox.events.append(Event("info", "plan", {"ue": drafted.plan.ue, **fields}))

    def _describe(self, drafted: Drafted) -> dict[str, Any]:
        plan, slots = drafted.plan, self.config.slots_per_counted_frame
        users = sum(other.relay == plan.relay for other in self._plans().values())
        return describe(drafted.usual_turn(), self._layout, drafted.links, slots) | {
            "backoff_db": round(drafted.route.records.backoff_db, 2),
            "shares_relay": plan.relay is not None and users > 1,
            "follows_fades": drafted.inputs.follows_fades,
            **self._chooser.choices[plan.ue].places(),
        }


def _purpose(inputs: PlanInputs) -> object:
    """What a design is for, apart from the channels."""
    return inputs.config, inputs.room, inputs.split, inputs.follows_fades, inputs.is_small
