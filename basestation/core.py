"""The base station: it sets the cell's time, gives out the frames, and is one end of every link."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from basestation.planner import Planner
from basestation.route import check_rates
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
from common.node.base import REPORT_SECONDS, Node
from common.node.core import Pump, SecondsUntil
from common.node.end import End
from common.radio.interface import Burst, Window

#: A UE whose reports have stopped counts as present for this long after its last block.
_PRESENT_SECONDS = 1.0
#: Planning pauses once only this share of the bursts' lead is left.
_RESERVE_SHARE = 0.7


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
        self._clock.frame = first_frame
        self._started = False
        self._report_at = 0
        self.links = {
            ue.name: DataLink(rng, layout.frame_seconds, keys[ue.name] if config.is_keyed else None)
            for ue in config.ue
        }
        self._end = End(Role.BASESTATION, layout, self._clock, self._meter, self.links)
        self._beacon = BeaconWriter(layout.beacon_plans)
        self._survey = Survey(layout, self._epoch, self._meter)
        self._planner = Planner(config, layout, self._survey, self.links, self.outbox, self._epoch)
        self._scheduler = Scheduler(layout)
        self._heard_at: dict[str, int] = {}
        self._granted: Counter[str] = Counter()

    def listen(self, now: int) -> Window:
        if not self._started:
            self._clock.start(now)
            self._started = True
        self._skip_to(now)
        return self._window(self._end.expect(self._plan_for(0)))

    def step(self, samples: Samples, seconds_until: SecondsUntil, pump: Pump) -> None:
        now = self.frames_elapsed
        self._measure_sounding(samples)
        if heard := self._end.receive(samples, now):
            self._heard_at[heard] = now
        pump()
        if now >= self._report_at:
            self._report_at = now + self._layout.frames_in(REPORT_SECONDS)
            self._planner.on_report(BASESTATION, self._meter.take_tallies())
        self._grant(now)
        self._send_beacon()
        plan = self._plan_for(self._layout.horizon_frames)
        if plan:
            self.outbox.bursts += self._end.send(plan, now)
        self._plan(now, seconds_until)
        for ue, link in self.links.items():
            link.advance(now)
            for level, name, fields in link.drain_events():
                self.outbox.events.append(Event(level, name, {"ue": ue, **fields}))
        self._next_frame()

    @property
    def last_call(self) -> int | None:
        return self._end.last_call

    def send_late(self, seconds_until: SecondsUntil) -> None:
        self.outbox.bursts += self._end.send_late(self.frames_elapsed, seconds_until)

    def on_message(self, sender: str, message: Message) -> None:
        if isinstance(message, Report) and sender in self._config.nodes:
            self._survey.add(sender, message, self.frames_elapsed)
            self._planner.on_report(sender, message.tallies)

    def reconfigure(self, config: Config) -> None:
        check_rates(config, self._layout)
        super().reconfigure(config)
        self._planner.config = config

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "strategy": self._config.cell.strategy,
            "plans": self._planner.status(),
            "repeaters": [relay for relay in self._planner.repeaters.slots if relay],
            "granted_frames": {name: self._granted[name] for name in self.links},
            "busy_frames": {name: self._scheduler.busy_frames[name] for name in self.links},
            "broadcast_blocks": self._end.status(),
            "soft_buffer_bytes": self._end.soft_bytes,
            "encrypted": self._config.is_keyed,
            "links": {name: link.counters for name, link in self.links.items()},
            "link_times": {name: link.times for name, link in self.links.items()},
        }

    def reset_counters(self) -> None:
        super().reset_counters()
        self._granted.clear()
        self._scheduler.busy_frames.clear()
        self._end.reset_counters()
        for link in self.links.values():
            link.reset_counters()

    def _plan(self, now: int, seconds_until: SecondsUntil) -> None:
        """For as long as the bursts of this step can wait."""
        layout = self._layout
        due = self._clock.time(layout.beacon_start, layout.horizon_frames)
        reserve_seconds = _RESERVE_SHARE * layout.lead_frames * layout.frame_seconds
        self._planner.tick(now, lambda: seconds_until(due) > reserve_seconds)

    def _grant(self, now: int) -> None:
        """Give out the last frame that the next beacon will name."""
        demands = {name: self._demand(name, now) for name in self._planner.servable(now)}
        ue = self._scheduler.pick(demands, now)
        if ue is None:
            return
        plan = self._planner.grant(ue)
        self._granted[ue] += 1
        self._grants[
            self._clock.frame + self._layout.horizon_frames + self._layout.beacon_plans
        ] = plan.number
        if self._plans.get(plan.number) is not plan:
            self._plans = {n: self._plans[n] for n in self._grants.values() if n in self._plans}
            self._plans[plan.number] = plan

    def _demand(self, ue: str, now: int) -> Demand:
        if self._survey.is_reporting(ue, now):
            busy = self.links[ue].wants_air or self._survey.wants_air(ue)
            return Demand.BUSY if busy else Demand.IDLE
        present_frames = self._layout.frames_in(_PRESENT_SECONDS)
        heard = ue in self._heard_at and now - self._heard_at[ue] < present_frames
        return Demand.BUSY if heard else Demand.UNKNOWN

    def _send_beacon(self) -> None:
        layout, ahead = self._layout, self._layout.horizon_frames
        frame = self._clock.frame + ahead
        plans = tuple(self._grants.get(frame + 1 + n, NO_PLAN) for n in range(layout.beacon_plans))
        samples = self._beacon.write(Beacon(self._epoch, frame % FRAME_NUMBERS, plans))
        self.outbox.bursts.append(Burst(self._clock.time(layout.beacon_start, ahead), samples))
