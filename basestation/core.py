"""The base station: it sets the cell's time, grants the slots, and is one end of every link."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from basestation.plan_inputs import check_rates
from basestation.planner import Planner
from basestation.scheduler import Demand, Scheduler
from basestation.survey import Survey
from c_kernels.native import Samples
from common.config.schema import BASESTATION, Config
from common.control.messages import Message, Report
from common.events import Event
from common.link.link import DataLink
from common.link.seal import LinkKeys
from common.mac.beacon import FRAME_NUMBERS, Beacon, BeaconWriter
from common.mac.plan import EPOCHS, NO_PLAN, Role
from common.node.base import REPORT_SECONDS, Node, Span
from common.node.core import Chores, Outbox, Pump, SecondsUntil
from common.node.end import End
from common.phy.clock import first_frame_start
from common.radio.interface import Burst, Window

#: A UE whose reports have stopped counts as present for this long after its last block.
_PRESENT_SECONDS = 1.0
#: A UE that reports more than this will want further turns.
_BACKLOG_BYTES = 1000


class BaseStation(Node):
    def __init__(
        self,
        config: Config,
        rng: np.random.Generator,
        keys: Mapping[str, LinkKeys],
        first_frame: int = 0,
    ) -> None:
        """A keyed cell needs `keys` for each UE."""
        super().__init__(config, BASESTATION, measures=list(config.nodes)[1:])
        layout = self._layout
        check_rates(config, layout)
        self._epoch: int = int(rng.integers(EPOCHS))
        self._clock.renumber(first_frame)
        self._started = False
        self._report_at = self._granted_until = 0
        self._tended_in = -1
        self.links = {
            ue.name: DataLink(
                rng,
                layout.slot_seconds,
                keys[ue.name] if config.is_keyed else None,
                config.slots_per_counted_frame,
            )
            for ue in config.ue
        }
        self._end = End(Role.BASESTATION, layout, self._clock, self._meter, self.links)
        self._beacon = BeaconWriter(layout.beacon_shape)
        self._survey = Survey(layout, self._epoch, self._meter)
        self._planners_outbox = Outbox()
        self._planner = Planner(
            config, layout, self._survey, self.links, self._planners_outbox, self._epoch
        )
        self._scheduler = Scheduler(layout)
        self._present_slots = layout.slots_in(_PRESENT_SECONDS)
        self._heard_at: dict[str, float] = {}
        self._granted: Counter[str] = Counter()

    def listen(self, now: int) -> Window:
        if not self._started:
            self._clock.start(first_frame_start(self._config, now))
            self._started = True
        self._skip_frames(now)
        self._empty_planners_outbox()
        return self._next_window(now)

    def step(self, samples: Samples, seconds_until: SecondsUntil, pump: Pump) -> None:
        now, is_head = self.slots_elapsed, self._clock.index == 0
        if is_head:
            self._measure_sounding(samples)
            for number in self._asking_ues(samples):
                self._scheduler.on_request(self._ues[number])
        if heard := self._end.receive(samples, now):
            self._heard_at[heard] = now
        self._take_queue_reports()
        pump()
        if (frame := self._frame_at_horizon()) is not None:
            self._send_beacon(frame)
        if plan := self._plan_for(self._layout.horizon_slots):
            self.outbox.bursts += self._end.send(plan, now)
        if self._frames_elapsed > self._tended_in:
            self._tend_frame()
        self._next_slot()

    def take_chores(self) -> Chores | None:
        return self._planner.take_work(self._tended_in)

    @property
    def last_call(self) -> int | None:
        return self._end.last_call

    def send_late(self, seconds_until: SecondsUntil) -> None:
        self.outbox.bursts += self._end.send_late(self.slots_elapsed, seconds_until)

    def on_message(self, sender: str, message: Message) -> None:
        if isinstance(message, Report) and sender in self._config.nodes:
            self._survey.add(sender, message, self._frames_elapsed)
            self._planner.on_report(sender, message.tallies)

    def reconfigure(self, config: Config) -> None:
        check_rates(config, self._layout)
        super().reconfigure(config)
        self._planner.config = config

    def status(self) -> dict[str, Any]:
        a_frame = self._config.slots_per_counted_frame
        return super().status() | {
            "strategy": self._config.cell.strategy,
            "plans": self._planner.status(),
            "repeaters": [relay for relay in self._planner.repeaters.places if relay],
            "granted_frames": {name: self._granted[name] // a_frame for name in self.links},
            "busy_slots": {name: self._scheduler.busy_slots[name] for name in self.links},
            "broadcast_blocks": self._end.status(),
            "soft_buffer_bytes": self._end.soft_bytes,
            "encrypted": self._config.is_keyed,
            "links": {name: link.counters for name, link in self.links.items()},
            "link_times": {name: link.times for name, link in self.links.items()},
        }

    def reset_counters(self) -> None:
        super().reset_counters()
        self._granted.clear()
        self._scheduler.busy_slots.clear()
        self._end.reset_counters()
        for link in self.links.values():
            link.reset_counters()

    @property
    def _frames_elapsed(self) -> int:
        """The planner's clock."""
        return self.slots_elapsed // self._layout.slots

    def _spans(self, earliest: int) -> list[Span]:
        span = self._end.expect(self._plan_for(0)) or self._wake(
            earliest, self._plan_for(self._layout.horizon_slots), at_end=True
        )
        return [self._head(with_requests=True), span] if self._clock.index == 0 else [span]

    def _tend_frame(self) -> None:
        now = self._tended_in = self._frames_elapsed
        if now >= self._report_at:
            self._report_at = now + self._layout.frames_in(REPORT_SECONDS)
            self._planner.on_report(BASESTATION, self._meter.take_tallies())
        for ue, link in self.links.items():
            link.advance(self.slots_elapsed)
            for level, name, fields in link.drain_events():
                self.outbox.events.append(Event(level, name, {"ue": ue, **fields}))

    def _empty_planners_outbox(self) -> None:
        """One at a time, because the planner may be adding to it."""
        theirs = self._planners_outbox
        while theirs.messages:
            self.outbox.messages.append(theirs.messages.pop(0))
        while theirs.events:
            self.outbox.events.append(theirs.events.pop(0))

    def _take_queue_reports(self) -> None:
        while self._end.queue_reports:
            ue, wanted_bytes = self._end.queue_reports.popitem()
            self._planner.on_queue_report(ue, wanted_bytes)
            if wanted_bytes:
                self._scheduler.on_request(ue, has_backlog=wanted_bytes > _BACKLOG_BYTES)

    def _send_beacon(self, frame: int) -> None:
        layout, clock = self._layout, self._clock
        first = frame * layout.slots + layout.horizon_slots
        slots = range(first, first + layout.beacon_grants)
        self._grant(range(max(first, self._granted_until), slots.stop))
        grants = tuple([self._grants.get(slot, NO_PLAN) for slot in slots])
        samples = self._beacon.write(Beacon(self._epoch, frame % FRAME_NUMBERS, grants))
        time = clock.time(layout.beacon_start, frame - clock.frame)
        self.outbox.bursts.append(Burst(time, samples))

    def _grant(self, slots: range) -> None:
        now, plans = self._frames_elapsed, self._planner.grantable
        demands = {ue: self._demand(ue, now) for ue in plans}
        for slot in slots:
            # While the repeats change, plans differ in the slots' length, and must not overlap.
            before = self._plans.get(self._grants.get(slot - 1, NO_PLAN))
            least_samples = before.slot_samples if before and slot % self._layout.slots else 0
            fitting = {
                ue: d for ue, d in demands.items() if plans[ue].slot_samples >= least_samples
            }
            if ue := self._scheduler.pick(fitting, slot):
                plan = plans[ue]
                self._planner.on_grant(ue)
                self._granted[ue] += 1
                self._grants[slot] = plan.number
                if self._plans.get(plan.number) is not plan:
                    in_use = self._plans.keys() & self._grants.values()
                    self._plans = {n: self._plans[n] for n in in_use} | {plan.number: plan}
        self._granted_until = slots.stop

    def _demand(self, ue: str, now: int) -> Demand:
        """A UE whose reports have stopped may only be cut off from the control network."""
        silent_slots = self.slots_elapsed - self._heard_at.get(ue, -math.inf)
        is_heard = silent_slots < self._present_slots
        if not (is_heard or self._survey.is_reporting(ue, now)):
            return Demand.UNKNOWN
        return Demand.BUSY if self.links[ue].wants_air else Demand.IDLE
