"""The base station: it sets the cell's time, grants the slots, and is one end of every link."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from basestation.granter import Granter
from basestation.plan_inputs import check_rates
from basestation.planner import Planner
from basestation.scheduler import Demand, Presence, Scheduler
from basestation.survey import Survey
from c_kernels.native import Samples
from common.config.schema import BASESTATION, Config
from common.control.messages import Message, Report
from common.events import Event
from common.link.link import DataLink
from common.link.seal import LinkKeys
from common.mac.beacon import FRAME_NUMBERS, Beacon, BeaconWriter
from common.mac.plan import EPOCHS, Role
from common.node.base import REPORT_SECONDS, Node, Span
from common.node.core import Chores, Outbox, Pump, SecondsUntil
from common.node.end import End
from common.node.fade_watch import FadeWatch
from common.phy.clock import first_frame_start
from common.radio.interface import Burst, Window

#: A UE whose reports have stopped counts as present for this long after its last block.
_PRESENT_SECONDS = 1.0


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
        self._report_at = 0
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
        self._beacon = BeaconWriter(layout.beacon_shape, layout.grants)
        self._survey = Survey(layout, self._epoch, self._meter)
        self._planners_outbox = Outbox()
        self._scheduler = Scheduler(layout, self.outbox)
        self._planner = Planner(
            config,
            layout,
            self._survey,
            self.links,
            self._scheduler.backlogged,
            self._planners_outbox,
            self._epoch,
        )
        self._granter = Granter(layout, self._planner, self._scheduler)
        self._fades = FadeWatch(layout, self._clock, self._ues)
        #: The UEs with no relay, whose probes it listens for in this frame.
        self._probing: list[str] = []
        self._present_slots = layout.slots_in(_PRESENT_SECONDS)
        self._heard_at: dict[str, float] = {}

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
            if self._probing:
                self._follow_fades(samples)
        for heard in self._end.receive(samples, now):
            self._heard_at[heard] = now
        self._take_reports()
        pump()
        if (frame := self._frame_at_horizon()) is not None:
            self._send_beacon(frame, is_real_time=math.isfinite(seconds_until(self._clock.origin)))
        if turns := self._turns_in(self._layout.horizon_slots):
            self.outbox.bursts += self._end.send(turns, now)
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
        granted, busy = self._granter.granted_slots, self._scheduler.busy_slots
        return super().status() | {
            "strategy": self._config.cell.strategy,
            "plans": self._planner.status(),
            "repeaters": list(self._planner.repeaters.places),
            "scheduler": self._scheduler.policy_of(self._config.cell),
            "granted_frames": {name: int(granted[name] / a_frame) for name in self.links},
            "busy_slots": {name: round(busy[name], 2) for name in self.links},
            "broadcast_blocks": self._end.status(),
            "soft_buffer_bytes": self._end.soft_bytes,
            "encrypted": self._config.is_keyed,
            "links": {name: link.counters for name, link in self.links.items()},
            "link_times": {name: link.times for name, link in self.links.items()},
        }

    def grid(self) -> list[dict[str, Any]]:
        return self._granter.grid()

    def reset_counters(self) -> None:
        super().reset_counters()
        self._granter.granted_slots.clear()
        self._scheduler.busy_slots.clear()
        self._end.reset_counters()
        for link in self.links.values():
            link.reset_counters()

    @property
    def _frames_elapsed(self) -> int:
        """The planner's clock."""
        return self.slots_elapsed // self._layout.slots

    def _spans(self, earliest: int) -> list[Span]:
        span = self._end.expect(self._turns_in(0)) or self._wake(
            earliest, self._turns_in(self._layout.horizon_slots), at_end=True
        )
        if self._clock.index:
            return [span]
        self._probing = self._planner.probing_directly
        return [self._head(with_requests=True, with_probes=bool(self._probing)), span]

    def _follow_fades(self, samples: Samples) -> None:
        self._fades.hear(samples, None)
        for ue in self._probing:
            self._granter.claims.on_probe(ue, self._fades.offsets(ue), self._clock.frame)

    def _tend_frame(self) -> None:
        now = self._tended_in = self._frames_elapsed
        if now >= self._report_at:
            self._report_at = now + self._layout.frames_in(REPORT_SECONDS)
            self._planner.on_report(BASESTATION, self._meter.take_tallies())
            self._survey.own_correlations = self._fades.correlations()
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

    def _take_reports(self) -> None:
        """Those that this slot has brought on the air."""
        while self._end.queue_reports:
            ue, wanted_bytes = self._end.queue_reports.popitem()
            self._planner.on_queue_report(ue, wanted_bytes)
            self._scheduler.on_request(ue, wanted_bytes)
        while self._end.channel_reports:
            self._granter.claims.on_report(*self._end.channel_reports.popitem(), self._clock.slot)

    def _send_beacon(self, frame: int, *, is_real_time: bool) -> None:
        layout, clock = self._layout, self._clock
        granted = self._granter.grant(frame, self._demand, self._config.cell, is_real_time)
        for slot, turns in granted.items():
            self._turns[slot], self._grants[slot] = turns, tuple([turn.grant for turn in turns])
        beacon = Beacon(self._epoch, frame % FRAME_NUMBERS, self._grants_of_beacon(frame))
        time = clock.time(layout.beacon_start, frame - clock.frame)
        self.outbox.bursts.append(Burst(time, self._beacon.write(beacon)))

    def _demand(self, ue: str) -> Demand:
        """A UE whose reports have stopped may only be cut off from the control network."""
        link, silent_slots = self.links[ue], self.slots_elapsed - self._heard_at.get(ue, -math.inf)
        is_heard = silent_slots < self._present_slots
        if not (is_heard or self._survey.is_reporting(ue, self._frames_elapsed)):
            return Demand(Presence.UNKNOWN)
        if not link.wants_air:
            return Demand(Presence.IDLE)
        return Demand(Presence.BUSY, max(link.waiting_bytes, link.wanted_bytes))
