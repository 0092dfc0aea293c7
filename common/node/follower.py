"""A relay or a UE: it finds the beacon, follows it, sounds in its turn, and reports."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Any

from c_kernels.native import Samples
from common.config.schema import BASESTATION, Config
from common.control.messages import Message, Report
from common.errors import UsageError
from common.mac.beacon import FRAME_NUMBERS, SEARCH_EVERY_FRAMES, Beacon
from common.mac.hops import turn_of
from common.mac.plan import PLANS_KEPT_PER_UE, Plan
from common.mac.plan_check import check_plan
from common.node.base import REPORT_SECONDS, Node
from common.node.beacons import BeaconTracker, Sighting
from common.node.core import Pump, SecondsUntil
from common.phy.transmitter import Training
from common.phy.waveform import SOUNDING
from common.radio.interface import Burst, Window

#: Without a beacon for this long, a node falls silent and searches again.
_HOLDOVER_SECONDS = 0.3
#: A node that misses more than this share of the beacons, over about so many, says so.
_MISSED_SHARE, _BEACONS_REMEMBERED = 0.025, 200


class Follower(Node):
    def __init__(self, config: Config, name: str, measures: Collection[str]) -> None:
        super().__init__(config, name, measures)
        layout = self._layout
        self._search_samples = layout.frame_samples + layout.beacon_stop + 2 * layout.margin
        self._plans: dict[int, Plan] = {}
        self._beacons = BeaconTracker(layout)
        self._beacon_from: str | None = None
        self._sounder = Training(SOUNDING, layout.numerology)
        self._holdover_frames = layout.frames_in(_HOLDOVER_SECONDS)
        self._holdover_slots = layout.slots_in(_HOLDOVER_SECONDS)
        self._search_at: int | None = None
        self._heard_at = self._report_at = 0
        self._lacks_beacon = False  # Of the latest frame that it listened for.
        self._missed_share = self._worst_timing_samples = 0.0
        self._counters |= {"missed_beacons": 0, "sync_losses": 0}

    @abstractmethod
    def _receive(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        """This slot's data."""

    @abstractmethod
    def _send(self) -> None:
        """Queue a later slot's bursts, and those of a frame's head."""

    @abstractmethod
    def _forget(self) -> None:
        """Drop all that refers to slots by number."""

    @abstractmethod
    def _own_fields(self) -> dict[str, Any]:
        """Those of a Report that only this kind of node fills in."""

    def listen(self, now: int) -> Window:
        if self._epoch is not None and self._skip_frames(now) > self._holdover_frames:
            self._lose_sync("the radio skipped too far")
        if self._epoch is None:
            self._search_at = now if self._search_at is None else max(now, self._search_at)
            return Window(self._search_at, ((0, self._search_samples),))
        return self._next_window(now)

    def step(self, samples: Samples, seconds_until: SecondsUntil, pump: Pump) -> None:
        if self._epoch is None:
            self._search(samples)
            pump()
        elif self._keep_sync(samples):
            self._receive(samples, seconds_until)
            pump()
            self._send()
            self._next_slot()
        else:
            pump()
            self._next_slot()
        if self.slots_elapsed >= self._report_at:
            self._report()

    def on_message(self, sender: str, message: Message) -> None:
        if not isinstance(message, Plan):
            return
        if self.name not in message.followers:  # Its UE has left this relay.
            self._plans = {n: plan for n, plan in self._plans.items() if plan.ue != message.ue}
            return
        try:
            check_plan(self._layout, message)
        except UsageError as error:
            self._log("warning", "plan_refused", plan=message.number, reason=str(error))
            return
        # Caches find the object that they already hold soonest.
        held = self._plans.pop(message.number, message)
        self._plans[message.number] = held if held == message else message
        others = [
            plan.number
            for plan in self._plans.values()
            if plan.ue == message.ue and plan.number != message.replaces
        ]
        for number in others[: 1 - PLANS_KEPT_PER_UE]:
            del self._plans[number]
        self._report()

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "beacon_from": self._beacon_from,
            "oscillator_ppm": round(self._clock.error_ppm, 3),
            "worst_timing_error_samples": round(self._worst_timing_samples, 2),
        }

    def reset_counters(self) -> None:
        super().reset_counters()
        self._worst_timing_samples = 0.0

    def _search(self, samples: Samples) -> None:
        assert self._search_at is not None
        layout = self._layout
        sighting = self._beacons.acquire(samples, self._search_at)
        if sighting is None:
            self._search_at += SEARCH_EVERY_FRAMES * layout.frame_samples
            self.slots_elapsed += SEARCH_EVERY_FRAMES * layout.slots
            return
        self._beacon_from, beacon, arrival, due, position = sighting
        self._clock.start(self._search_at + due - round(position), arrival.frequency)
        self._clock.steer(arrival, round(position), position)
        self._adopt(beacon)
        # The search has used up the samples of the next frame's start.
        frames = self._clock.frames_until(self._search_at + self._search_samples)
        self._clock.advance(frames)
        self._heard_at = self.slots_elapsed = self.slots_elapsed + frames * layout.slots
        self._lacks_beacon = False
        self._log(
            "info",
            "synced",
            epoch=beacon.epoch,
            snr_db=round(arrival.snr_db, 1),
            oscillator_ppm=round(self._clock.error_ppm, 2),
        )

    def _keep_sync(self, samples: Samples) -> bool:
        """Take what this slot holds of the frame's head, and of its repeats. False if the window
        can no longer be trusted."""
        layout, clock = self._layout, self._clock
        is_head = clock.index == 0
        if is_head:
            self._counters["missed_beacons"] += self._lacks_beacon
            self._missed_share += (self._lacks_beacon - self._missed_share) / _BEACONS_REMEMBERED
            sighting = self._beacons.follow(samples, clock.frequency)
            self._lacks_beacon = sighting is None
            if sighting is None:
                self._meter.miss(BASESTATION)
            elif not self._steer_by(sighting):
                return False
        wants_repeat = self._lacks_beacon and clock.index == layout.slots - 1
        if wants_repeat and (sighting := self._beacons.follow_repeat(samples, clock.frequency)):
            self._lacks_beacon = False
            if not self._steer_by(sighting):
                return False
        if self._lacks_beacon and self.slots_elapsed - self._heard_at > self._holdover_slots:
            self._lose_sync("no beacon")
            return False
        if is_head:
            self._measure_sounding(samples)
        return True

    def _steer_by(self, sighting: Sighting) -> bool:
        """False if the base station has started anew."""
        layout, clock = self._layout, self._clock
        self._beacon_from, beacon, arrival, due, position = sighting
        period_seconds = (self.slots_elapsed - self._heard_at or 1) * layout.slot_seconds
        self._heard_at = self.slots_elapsed
        error_samples = abs(clock.steer(arrival, due, position))
        self._worst_timing_samples = max(self._worst_timing_samples, error_samples)
        if sighting.sender == BASESTATION:
            delay = position - layout.beacon_start
            self._meter.hear(BASESTATION, arrival, delay, period_seconds)
        if (beacon.epoch, beacon.frame) != (self._epoch, clock.frame % FRAME_NUMBERS):
            self._adopt(beacon)
            return False
        self._take_grants(beacon)
        return True

    def _take_grants(self, beacon: Beacon) -> None:
        """A repeat has none for a period of which its relay has not heard."""
        layout, plans = self._layout, self._plans
        first = self._clock.frame * layout.slots + layout.horizon_slots
        for period, grants in enumerate(beacon.grants):
            start = first + period * layout.period_slots
            if not grants or (start in self._turns and self._grants[start] == grants):
                continue
            turns = [
                turn
                for grant in grants
                if (plan := plans.get(grant.plan))
                and plan.epoch == self._epoch
                and (turn := turn_of(plan, grant))
            ]
            for slot in range(max(start, self._clock.slot + 1), start + layout.period_slots):
                self._grants[slot] = grants
                if turns:
                    self._turns[slot] = turns

    def _adopt(self, beacon: Beacon) -> None:
        self._epoch = beacon.epoch
        self._clock.renumber(beacon.frame)
        self._grants.clear()
        self._turns.clear()
        self._forget()

    def _lose_sync(self, reason: str) -> None:
        self._log("warning", "sync_lost", reason=reason)
        self._counters["sync_losses"] += 1
        self._epoch = self._search_at = self._beacon_from = None

    def _sounding_in(self, frame: int) -> list[Burst]:
        """For the head of the frame at the horizon, if that is its turn."""
        layout, clock = self._layout, self._clock
        if layout.sounder(frame) != self.name:
            return []
        time = clock.time(layout.sounding_start, frame - clock.frame)
        return [Burst(time, self._sounder.modulate(clock.frequency))]

    def _request_in(self, frame: int, ues: Collection[int], advance_samples: int) -> Burst:
        layout, clock = self._layout, self._clock
        time = clock.time(layout.request_start - advance_samples, frame - clock.frame)
        return Burst(time, self._requests.write(ues, frame % FRAME_NUMBERS, clock.frequency))

    def _report(self) -> None:
        self._report_at = self.slots_elapsed + self._layout.slots_in(REPORT_SECONDS)
        report = Report(
            self._epoch,
            tuple(plan.number for plan in self._plans.values() if plan.epoch == self._epoch),
            self._meter.measurements(),
            self._meter.take_tallies(),
            misses_beacons=self._missed_share > _MISSED_SHARE,
            **self._own_fields(),
        )
        self.outbox.messages.append((BASESTATION, report))
