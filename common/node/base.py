"""What every node does in a frame: keep time, measure the sounding, and know whose frame it is."""

from collections.abc import Collection
from typing import Any

from c_kernels.native import Samples
from c_kernels.ofdm import MARGIN, TRAINING_SAMPLES
from common.config.schema import Config, LogLevel
from common.events import Event
from common.mac.beacon import FRAME_NUMBERS
from common.mac.layout import Layout
from common.mac.plan import NO_PLAN, Plan
from common.node.core import Annotation, Outbox, SecondsUntil
from common.node.meter import Meter
from common.phy.clock import FrameClock
from common.phy.numerology import numerology_of
from common.phy.receiver import training_front_end
from common.phy.search import Searcher
from common.phy.waveform import SOUNDING
from common.radio.interface import Window

REPORT_SECONDS = 0.1

Span = tuple[int, int]


class Node:
    def __init__(self, config: Config, name: str, measures: Collection[str]) -> None:
        self.name = name
        self.outbox = Outbox()
        #: Counts every frame of air time, heard or not, and is never reset.
        self.frames_elapsed = 0
        self._config = config
        self._layout = Layout(config)
        self._clock = FrameClock(config.frame_samples, config.carrier_hz / config.sample_rate)
        self._epoch: int | None = None
        self._meter = Meter()
        self._measures = frozenset(measures)
        self._sounding = training_front_end(SOUNDING, numerology_of(config))
        self._searcher = Searcher(
            SOUNDING, numerology_of(config), 2 * (self._layout.search_samples + MARGIN)
        )
        self._plans: dict[int, Plan] = {}
        self._grants: dict[int, int] = {}  # From frame to plan number.
        self._beacon_stop = self._layout.beacon_stop
        self._counted_from = 0
        self._counters = {"frames": 0, "skipped_frames": 0}

    @property
    def frame(self) -> int | None:
        return None if self._epoch is None else self._clock.frame % FRAME_NUMBERS

    def cell_time(self, radio_time: int) -> float | None:
        if self.frame is None:
            return None
        position = self._clock.position_of(radio_time - self._clock.origin)
        return self.frame * self._layout.frame_samples + position

    @property
    def last_call(self) -> int | None:
        return None

    def send_late(self, seconds_until: SecondsUntil) -> None:
        """Send nothing: a relay has no applications, whose data could come late."""

    def annotate(self) -> list[Annotation]:
        return []

    def flush(self) -> None:
        """Only a relay gathers anything for the log."""

    def reconfigure(self, config: Config) -> None:
        self._config = config

    def status(self) -> dict[str, Any]:
        frames = self.frames_elapsed - self._counted_from
        heard = self._meter.measurements()
        return {
            **self._counters,
            "air_seconds": round(frames * self._layout.frame_seconds, 6),
            "synced": self._epoch is not None,
            "epoch": self._epoch,
            "snr_db": {name: round(link.snr_db, 2) for name, link in sorted(heard.items())},
            "level_dbfs": {name: round(link.level_dbfs, 1) for name, link in sorted(heard.items())},
        }

    def reset_counters(self) -> None:
        self._counted_from = self.frames_elapsed
        self._counters = dict.fromkeys(self._counters, 0)

    def _log(self, level: LogLevel, event: str, **fields: Any) -> None:
        self.outbox.events.append(Event(level, event, fields))

    def _skip_to(self, now: int) -> int:
        """Pass over the frames whose samples are gone, and return how many."""
        if frames := self._clock.frames_until(now):
            self._clock.advance(frames)
            self.frames_elapsed += frames
            self._counters["skipped_frames"] += frames
            self._grants = {f: p for f, p in self._grants.items() if f >= self._clock.frame}
        return frames

    def _next_frame(self) -> None:
        self._grants.pop(self._clock.frame, None)
        self._clock.advance(1)
        self.frames_elapsed += 1
        self._counters["frames"] += 1

    def _plan_for(self, frames_ahead: int) -> Plan | None:
        """The plan that the beacon names for that frame, if this node has it."""
        plan = self._plans.get(self._grants.get(self._clock.frame + frames_ahead, NO_PLAN))
        return plan if plan and plan.epoch == self._epoch else None

    def _window(self, data: tuple[Span, ...]) -> Window:
        """The beacon, the sounding if it is one that this node measures, and the data."""
        layout = self._layout
        measures = layout.sounder(self._clock.frame) in self._measures
        head = (layout.sounding_stop if measures else self._beacon_stop) + MARGIN
        # With the shortest guard, the clock's correction can move the data's margin into the head.
        if data and data[0][0] < head:
            head = data[0][0]
        return Window(self._clock.origin, ((0, head), *data))

    def _measure_sounding(self, samples: Samples) -> None:
        layout, frequency = self._layout, self._clock.frequency
        sounder = layout.sounder(self._clock.frame)
        if sounder is None or sounder not in self._measures:
            return
        # A UE that has found the frame by a relay's repeat runs early.
        earliest = -MARGIN - layout.search_samples // 2
        first = max(layout.sounding_start + earliest, MARGIN)
        last = layout.sounding_start + layout.search_samples + TRAINING_SAMPLES
        due = first + int(self._searcher.scores(samples[first:last], frequency).argmax())
        (arrival,) = self._sounding.hear(samples, due, frequency)
        if arrival:
            delay = due + arrival.delay_samples - layout.sounding_start
            period_seconds = layout.sounding_frames * layout.frame_seconds
            delay = max(earliest, min(layout.search_samples, delay))
            self._meter.hear(sounder, arrival, delay, period_seconds)
        else:
            self._meter.miss(sounder)
