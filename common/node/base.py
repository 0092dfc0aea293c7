"""What every node does: keep time slot by slot, measure the sounding, and know its turns."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

from c_kernels.native import Samples
from common.config.schema import Config, LogLevel
from common.events import Event
from common.mac.beacon import FRAME_NUMBERS
from common.mac.grants import Grants
from common.mac.hops import Turn
from common.mac.layout import Layout
from common.mac.requests import RequestTones
from common.node.core import Annotation, Chores, Outbox, SecondsUntil
from common.node.meter import Meter
from common.phy.clock import FrameClock
from common.phy.receiver import training_front_end
from common.phy.search import Searcher
from common.phy.waveform import SOUNDING
from common.radio.interface import Window

REPORT_SECONDS = 0.1

#: From the start of the frame, in this node's samples.
Span = tuple[int, int]


class Node(ABC):
    """It takes a step at the end of what it hears in a slot, and sleeps through a slot in which it
    has nothing to hear or to prepare."""

    def __init__(self, config: Config, name: str, measures: Collection[str]) -> None:
        self.name = name
        self.outbox = Outbox()
        #: Counts every slot of air time, heard or not, and is never reset.
        self.slots_elapsed = 0
        self._config = config
        self._layout = layout = Layout(config)
        carrier_cycles = config.carrier_hz / config.sample_rate
        self._clock = FrameClock(layout.frame_samples, layout.slots, carrier_cycles)
        self._epoch: int | None = None
        self._meter = Meter()
        self._measures = frozenset(measures)
        self._sounding = training_front_end(SOUNDING, layout.numerology)
        lags = 2 * (layout.search_samples + layout.margin)
        self._searcher = Searcher(SOUNDING, layout.numerology, lags)
        self._ues = [ue.name for ue in config.ue]
        self._requests = RequestTones(layout.numerology, len(self._ues))
        #: By slot: all its grants, and the turns in which this node has a part.
        self._grants: dict[int, Grants] = {}
        self._turns: dict[int, list[Turn]] = {}
        self._beacon_stop = layout.beacon_stop
        self._counted_from = self._served_slots = self._skipped_slots = 0
        self._counters: dict[str, int] = {}

    @abstractmethod
    def _spans(self, earliest: int) -> list[Span]:
        """What to hear in this slot, in order; nothing, to sleep through it. Samples before
        `earliest` are gone."""

    @property
    def frame(self) -> int | None:
        """As the logs count them."""
        if self._epoch is None:
            return None
        return self._clock.slot // self._config.slots_per_counted_frame % FRAME_NUMBERS

    @property
    def slot(self) -> int | None:
        return None if self._epoch is None else self._clock.slot

    def cell_time(self, radio_time: int) -> float | None:
        if self._epoch is None:
            return None
        position = self._clock.position_of(radio_time - self._clock.origin)
        return self._clock.frame % FRAME_NUMBERS * self._layout.frame_samples + position

    @property
    def last_call(self) -> int | None:
        return None

    def send_late(self, seconds_until: SecondsUntil) -> None:  # noqa: B027
        """Send nothing: a relay has no applications, whose data could come late."""

    def take_chores(self) -> Chores | None:
        return None

    def annotate(self) -> list[Annotation]:
        return []

    def flush(self) -> None:  # noqa: B027
        """Log nothing: only a relay gathers anything for the log."""

    def reconfigure(self, config: Config) -> None:
        self._config = config

    def status(self) -> dict[str, Any]:
        slots, a_frame = (
            self.slots_elapsed - self._counted_from,
            self._config.slots_per_counted_frame,
        )
        heard = self._meter.measurements()
        return {
            "frames": self._served_slots // a_frame,
            "skipped_frames": -(-self._skipped_slots // a_frame),
            "slots": self._served_slots,
            **self._counters,
            "air_seconds": round(slots * self._layout.slot_seconds, 6),
            "synced": self._epoch is not None,
            "epoch": self._epoch,
            "snr_db": {name: round(link.snr_db, 2) for name, link in sorted(heard.items())},
            "level_dbfs": {name: round(link.level_dbfs, 1) for name, link in sorted(heard.items())},
        }

    def reset_counters(self) -> None:
        self._counted_from, self._served_slots, self._skipped_slots = self.slots_elapsed, 0, 0
        self._counters = dict.fromkeys(self._counters, 0)

    def _log(self, level: LogLevel, event: str, **fields: Any) -> None:
        self.outbox.events.append(Event(level, event, fields))

    def _skip_frames(self, now: int) -> int:
        """Pass over the frames that ended before `now`, and return how many."""
        clock = self._clock
        if now - clock.origin < self._layout.frame_samples:
            return 0
        frames, first = max(clock.frames_until(now) - 1, 1), clock.slot
        clock.advance(frames)
        self.slots_elapsed += clock.slot - first
        self._skipped_slots += clock.slot - first
        self._grants = {slot: each for slot, each in self._grants.items() if slot >= clock.slot}
        self._turns = {slot: each for slot, each in self._turns.items() if slot >= clock.slot}
        return frames

    def _next_window(self, now: int) -> Window:
        """That of the first slot with work whose samples are still to come."""
        while True:
            earliest = now - self._clock.origin
            spans = self._spans(earliest)
            if spans and spans[0][0] >= earliest:
                return Window(self._clock.origin, _joined(spans) if len(spans) > 1 else (spans[0],))
            self._next_slot(is_skipped=bool(spans))

    def _next_slot(self, *, is_skipped: bool = False) -> None:
        self._grants.pop(self._clock.slot, None)
        self._turns.pop(self._clock.slot, None)
        self._clock.next_slot()
        self.slots_elapsed += 1
        self._skipped_slots += is_skipped
        self._served_slots += not is_skipped

    def _turns_in(self, slots_ahead: int) -> list[Turn]:
        return self._turns.get(self._clock.slot + slots_ahead, [])

    def _grants_of_beacon(self, frame: int) -> tuple[Grants, ...]:
        """As far as they are known."""
        layout = self._layout
        first, step = frame * layout.slots + layout.horizon_slots, layout.period_slots
        return tuple([self._grants.get(first + n * step, ()) for n in range(layout.grants.periods)])

    def _frame_at_horizon(self) -> int | None:
        """The frame whose head must be prepared in this slot, if any."""
        slot, slots = self._clock.slot + self._layout.horizon_slots, self._layout.slots
        return None if slot % slots else slot // slots

    def _head(self, *, with_requests: bool, with_probes: bool = False) -> Span:
        """The beacon, and what else this node hears before the first slot."""
        layout = self._layout
        if with_probes:
            return 0, layout.probe_stop
        if with_requests and layout.request_stop > layout.request_start:
            return 0, layout.request_stop
        measures = layout.sounder(self._clock.frame) in self._measures
        return 0, (layout.sounding_stop if measures else self._beacon_stop) + layout.margin

    def _wake(self, earliest: int, turns: list[Turn], *, at_end: bool) -> Span:
        """A single sample, for a node that hears nothing in a slot but has a later one to prepare.
        That is a whole slot too late only if the slot is gone."""
        layout = self._layout
        # Repeats of the beacon shorten the slots, and the node must not sleep into its next turn.
        turns = turns or next(iter(self._turns.values()), [])
        slot_samples = turns[0].plan.timing.slot_samples if turns else layout.slot_samples
        position = layout.data_start - 2 * layout.margin + (slot_samples if at_end else 0)
        wake = self._clock.offset_in(self._clock.slot, position, slot_samples)
        if wake < earliest < wake + slot_samples // 2:
            wake = earliest
        return wake, wake + 1

    def _measure_sounding(self, samples: Samples) -> None:
        layout, frequency = self._layout, self._clock.frequency
        sounder = layout.sounder(self._clock.frame)
        if sounder is None or sounder not in self._measures:
            return
        # A UE that has found the frame by a relay's repeat runs early.
        earliest = -layout.margin - layout.search_samples // 2
        first = max(layout.sounding_start + earliest, layout.margin)
        scores = self._searcher.scores(samples[first : layout.sounding_stop], frequency)
        due = first + int(scores.argmax())
        (arrival,) = self._sounding.hear(samples, due, frequency)
        if arrival:
            delay = due + arrival.delay_samples - layout.sounding_start
            period_seconds = layout.sounding_frames * layout.frame_seconds
            delay = max(earliest, min(layout.search_samples, delay))
            self._meter.hear(sounder, arrival, delay, period_seconds)
        else:
            self._meter.miss(sounder)

    def _asking_ues(self, samples: Samples) -> list[int]:
        """The numbers of those whose scheduling requests are in this frame's head."""
        layout, clock = self._layout, self._clock
        if layout.request_stop == layout.request_start:
            return []
        frame = clock.frame % FRAME_NUMBERS
        return self._requests.read(samples, layout.request_start, frame, clock.frequency)


def _joined(spans: list[Span]) -> tuple[Span, ...]:
    """Spans that overlap become one."""
    joined = [spans[0]]
    for start, stop in spans[1:]:
        if start <= joined[-1][1]:
            joined[-1] = min(joined[-1][0], start), max(joined[-1][1], stop)
        else:
            joined.append((start, stop))
    return tuple(joined)
