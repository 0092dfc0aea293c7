"""A relay or a UE: it finds the beacon, follows it, sounds in its turn, and reports."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

from c_kernels.native import Samples
from c_kernels.ofdm import MARGIN
from common.config.schema import BASESTATION, Config
from common.control.messages import Message, Report
from common.errors import UsageError
from common.mac.beacon import SEARCH_EVERY_FRAMES, Beacon
from common.mac.plan import NO_PLAN, PLANS_KEPT_PER_UE, Plan
from common.node.base import REPORT_SECONDS, Node, Span
from common.node.beacons import BeaconTracker
from common.node.core import Pump, SecondsUntil
from common.phy.numerology import numerology_of
from common.phy.transmitter import Training
from common.phy.waveform import SOUNDING
from common.radio.interface import Burst, Window

#: Without a beacon for this long, a node falls silent and searches again.
_HOLDOVER_SECONDS = 0.3
#: A node with no duty hears a beacon this often, and otherwise wakes only for soundings.
_IDLE_BEACON_SECONDS = 0.05


class Follower(Node, ABC):
    def __init__(self, config: Config, name: str, measures: Collection[str]) -> None:
        super().__init__(config, name, measures)
        self._search_samples = config.frame_samples + self._layout.beacon_stop + 2 * MARGIN
        self._beacons = BeaconTracker(self._layout)
        self._beacon_from: str | None = None
        self._sounder = Training(SOUNDING, numerology_of(config))
        self._search_at: int | None = None
        self._heard_at = self._report_at = 0
        self._worst_timing_samples = 0.0
        self._counters |= {"missed_beacons": 0, "sync_losses": 0}

    @abstractmethod
    def _data_spans(self) -> tuple[Span, ...]:
        """What to hear in this frame, after the beacon and the sounding."""

    @abstractmethod
    def _receive(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        """This frame's data."""

    @abstractmethod
    def _send(self) -> None:
        """Queue a later frame's bursts, with `_sound` among them."""

    @abstractmethod
    def _forget(self) -> None:
        """Drop all that refers to frames by number."""

    @abstractmethod
    def _own_fields(self) -> dict[str, Any]:
        """Those of a Report that only this kind of node fills in."""

    @property
    def _is_idle(self) -> bool:
        """Whether no frame can need more of this node than its soundings."""
        return False

    def listen(self, now: int) -> Window:
        if self._epoch is not None:
            skipped = self._skip_to(now)
            if skipped > self._layout.frames_in(_HOLDOVER_SECONDS):
                self._lose_sync("the radio skipped too far")
        if self._epoch is None:
            self._search_at = now if self._search_at is None else max(now, self._search_at)
            return Window(self._search_at, ((0, self._search_samples),))
        while self._is_idle and self._can_sleep_through_frame():
            self._next_frame()
        return self._window(self._data_spans())

    def step(self, samples: Samples, seconds_until: SecondsUntil, pump: Pump) -> None:
        if self._epoch is None:
            self._search(samples)
            pump()
        elif self._follow_beacon(samples):
            self._measure_sounding(samples)
            self._receive(samples, seconds_until)
            pump()
            self._send()
            self._next_frame()
        else:
            pump()
            self._next_frame()
        if self.frames_elapsed >= self._report_at:
            self._report()

    def on_message(self, sender: str, message: Message) -> None:
        if not isinstance(message, Plan) or self.name not in message.followers:
            return
        try:
            self._layout.check(message)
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

    def _can_sleep_through_frame(self) -> bool:
        layout, frame = self._layout, self._clock.frame
        return (
            self.frames_elapsed - self._heard_at < layout.frames_in(_IDLE_BEACON_SECONDS)
            and layout.sounder(frame) not in self._measures
            and layout.sounder(frame + layout.horizon_frames) != self.name
        )

    def _search(self, samples: Samples) -> None:
        assert self._search_at is not None
        layout = self._layout
        sighting = self._beacons.acquire(samples, self._search_at)
        if sighting is None:
            self._search_at += SEARCH_EVERY_FRAMES * layout.frame_samples
            self.frames_elapsed += SEARCH_EVERY_FRAMES
            return
        self._beacon_from, beacon, arrival, due, position = sighting
        self._clock.start(self._search_at + due - round(position), arrival.frequency)
        self._clock.steer(arrival, round(position), position)
        self._adopt(beacon)
        # The search has used up the samples of the next frame's start.
        frames = self._clock.frames_until(self._search_at + self._search_samples)
        self._clock.advance(frames)
        self._heard_at = self.frames_elapsed = self.frames_elapsed + frames
        self._log(
            "info",
            "synced",
            epoch=beacon.epoch,
            snr_db=round(arrival.snr_db, 1),
            oscillator_ppm=round(self._clock.error_ppm, 2),
        )

    def _follow_beacon(self, samples: Samples) -> bool:
        """False if this frame's window can no longer be trusted."""
        layout = self._layout
        sighting = self._beacons.follow(samples, self._clock.frequency)
        if sighting is None or sighting.sender != BASESTATION:
            self._meter.miss(BASESTATION)
        if sighting is None:
            self._counters["missed_beacons"] += 1
            if self.frames_elapsed - self._heard_at > layout.frames_in(_HOLDOVER_SECONDS):
                self._lose_sync("no beacon")
            return self._epoch is not None
        self._beacon_from, beacon, arrival, due, position = sighting
        period_seconds = (self.frames_elapsed - self._heard_at or 1) * layout.frame_seconds
        self._heard_at = self.frames_elapsed
        error_samples = abs(self._clock.steer(arrival, due, position))
        self._worst_timing_samples = max(self._worst_timing_samples, error_samples)
        if sighting.sender == BASESTATION:
            delay = position - layout.beacon_start
            self._meter.hear(BASESTATION, arrival, delay, period_seconds)
        if (beacon.epoch, beacon.frame) != (self._epoch, self.frame):
            self._adopt(beacon)
            return False
        # A repeat names no plan where its relay has missed a beacon.
        named = enumerate(beacon.plans, self._clock.frame + 1)
        self._grants.update([(frame, plan) for frame, plan in named if plan != NO_PLAN])
        return True

    def _adopt(self, beacon: Beacon) -> None:
        self._epoch, self._clock.frame = beacon.epoch, beacon.frame
        self._grants.clear()
        self._forget()

    def _lose_sync(self, reason: str) -> None:
        self._log("warning", "sync_lost", reason=reason)
        self._counters["sync_losses"] += 1
        self._epoch = self._search_at = self._beacon_from = None

    def _sound(self) -> None:
        ahead, clock = self._layout.horizon_frames, self._clock
        if self._layout.sounder(clock.frame + ahead) == self.name:
            time = clock.time(self._layout.sounding_start, ahead)
            self.outbox.bursts.append(Burst(time, self._sounder.modulate(clock.frequency)))

    def _report(self) -> None:
        self._report_at = self.frames_elapsed + self._layout.frames_in(REPORT_SECONDS)
        report = Report(
            self._epoch,
            tuple(plan.number for plan in self._plans.values() if plan.epoch == self._epoch),
            self._meter.measurements(),
            self._meter.take_tallies(),
            **self._own_fields(),
        )
        self.outbox.messages.append((BASESTATION, report))
