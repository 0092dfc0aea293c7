"""The loop: it joins a core to a radio, its peers and the log. Only the radio may wait.

A daemon calls `run`. A simulation calls `listen` and `receive` of all its nodes, in order of time.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, Protocol

from c_kernels.native import Samples
from common.config.schema import Config
from common.control.messages import Message
from common.histogram import Histogram
from common.host.logs import Log
from common.node.core import Chores, Core, Pump
from common.radio.interface import EVENT_KINDS, NoSamples, Radio, RadioEvent, Window
from common.record.recorder import Recorder
from common.runtime import timeline as kinds
from common.runtime.background import Background
from common.runtime.timeline import UNKNOWN, Timeline

#: Plans and reports are looked for no more often than this, however short the slots.
_POLL_SECONDS = 0.008
#: This often, the timeline is tied to the cell's clock.
_CLOCK_SECONDS = 0.1


class Peers(Protocol):
    """The other nodes, over the control network."""

    def receive(self, deliver: Callable[[str, Message], None]) -> None: ...

    def send(self, to: str, message: Message) -> None: ...

    def status(self) -> dict[str, Any]: ...


class FrameLoop:
    def __init__(
        self,
        config: Config,
        core: Core,
        radio: Radio,
        peers: Peers,
        log: Log,
        pump: Pump,
        timeline: Timeline | None = None,
    ) -> None:
        """A daemon gives its `timeline`. A simulation has none, and no thread for the core's
        chores: there, as in lockstep, they follow the step."""
        self._timeline = timeline or Timeline(entries=1)
        self._note = self._timeline.add
        self._background = Background(timeline) if timeline else None
        self.recorder = Recorder(log)
        self._core, self._radio, self._peers, self._log = core, radio, peers, log
        self._pump_applications = pump
        self._sample_rate = config.sample_rate
        self._clock = config.air.clock
        self._waiting = True
        self._window: Window | None = None
        self._paused_at = self._read_clock_at = 0
        self._began: float | None = None
        self._poll_samples, self._poll_at = round(_POLL_SECONDS * config.sample_rate), 0
        self._zero_counters()

    def run(self, turn: Callable[[float], bool]) -> None:
        """`turn` gets the radio's time in seconds between slots, and ends the loop with False."""
        self._await_radio(turn)
        while turn(self._radio.now / self._sample_rate):
            self.listen()
            self.receive()

    def listen(self) -> Window:
        """The window that the next `receive` waits for."""
        if self._window is None:
            self._window = self._core.listen(self._radio.now)
        self._empty_outbox()
        return self._window

    def receive(self) -> None:
        """Wait for that window or the core's last call, and do what is then due."""
        core, radio, window = self._core, self._radio, self._window
        assert window is not None
        if self._began is not None:
            self._frame_times.add(1e6 * (time.perf_counter() - self._began))
        if background := self._background:
            background.must_pause = False
        note, slot, last_call = self._note, core.slot, core.last_call
        note(kinds.WAITING, UNKNOWN if slot is None else slot)
        samples = radio.receive(window, last_call)
        if background:
            background.must_pause = True
            background.check()
        if isinstance(samples, NoSamples):
            self._go_without(samples, last_call or 0)
        else:
            self._step(window, samples)
        note(kinds.UPKEEP)
        for event in radio.events():
            self._count(event)

    @property
    def present(self) -> int:
        """The radio's time. In real time it runs on while the node works."""
        woke_at = max(self._radio.now, self._paused_at)
        seconds_left = self._radio.seconds_until(woke_at)
        return woke_at - (0 if math.isinf(seconds_left) else int(seconds_left * self._sample_rate))

    def status(self) -> dict[str, Any]:
        if not self._waiting:
            # The air may have been started with another clock than our copy of the file names.
            waits = math.isinf(self._radio.seconds_until(self._radio.now))
            self._clock = "lockstep" if waits else "realtime"
        margin_us = self._min_margin_seconds * 1e6
        return {
            **self._core.status(),
            **self._peers.status(),
            "frame": self._core.frame,
            "clock": self._clock,
            "waiting_for_radio": self._waiting,
            "bursts": self._bursts,
            "late_bursts": self._radio_events["late"],
            "overflows": self._radio_events["overflow"],
            "underflows": self._radio_events["underflow"],
            "radio_events": dict(self._radio_events),
            "lost_windows": self._lost_windows,
            "frame_time_us": {
                name: (us := self._frame_times.percentile(share)) and round(us, 1)
                for name, share in (("median", 0.5), ("p999", 0.999), ("worst", 1.0))
            },
            "min_tx_margin_us": round(margin_us, 1) if math.isfinite(margin_us) else None,
            "recording": self.recorder.busy,
        }

    def flush(self) -> None:
        self._core.flush()
        self._empty_outbox()
        self._note(kinds.LOGGING)

    def reset_counters(self) -> None:
        self._core.reset_counters()
        self._zero_counters()

    def _await_radio(self, turn: Callable[[float], bool]) -> None:
        """A radio's clock may start anywhere. The core must not take that leap for lost frames."""
        probe = Window(self._radio.now, ((0, 1),))
        while turn(0.0) and self._radio.receive(probe) is NoSamples.WAITING:
            self._peers.receive(self._core.on_message)
            self._pump_applications()
            self._empty_outbox()

    def _zero_counters(self) -> None:
        self._bursts = self._lost_windows = 0
        self._radio_events: Counter[str] = Counter()
        self._frame_times = Histogram()
        self._min_margin_seconds = math.inf

    def _step(self, window: Window, samples: Samples) -> None:
        core, radio = self._core, self._radio
        self._began, self._waiting, self._window = time.perf_counter(), False, None
        overdue_seconds = -radio.seconds_until(window.end)
        if radio.now >= self._poll_at:
            self._poll(overdue_seconds)
        self._note(kinds.RECEIVING, 0, overdue_seconds)
        core.step(samples, radio.seconds_until, self._pump)
        self._empty_outbox()
        if chores := core.take_chores():
            self._run_chores(chores)
        if recording := self.recorder.recording:
            self._note(kinds.RECORDING)
            if not recording.add(window, samples, core.annotate()):
                self.recorder.finish()

    def _go_without(self, reason: NoSamples, last_call: int) -> None:
        self._began, self._waiting = None, reason is NoSamples.WAITING
        if reason is NoSamples.PAUSED:
            self._paused_at = last_call
            self._poll(-self._radio.seconds_until(last_call))
            self._pump()
            self._core.send_late(self._radio.seconds_until)
            return
        self._poll(math.nan)
        self._pump()
        if reason is NoSamples.LOST:
            self._lost_windows += 1
            self._window = None

    def _poll(self, overdue_seconds: float) -> None:
        """Take the peers' messages. It is the first thing after a wait."""
        self._note(kinds.MESSAGES, 0, overdue_seconds)
        now = self._radio.now
        self._poll_at = now + self._poll_samples
        self._peers.receive(self._core.on_message)
        if now >= self._read_clock_at:
            self._read_clock_at = now + round(_CLOCK_SECONDS * self._sample_rate)
            self._read_clock(now)

    def _read_clock(self, now: int) -> None:
        cell_time, seconds_ago = self._core.cell_time(now), -self._radio.seconds_until(now)
        if cell_time is None or math.isinf(seconds_ago):
            self._note(kinds.CLOCK, UNKNOWN)
        else:
            self._note(kinds.CLOCK, round(cell_time), seconds_ago)

    def _pump(self) -> None:
        self._note(kinds.APPLICATIONS)
        self._pump_applications()
        self._note(kinds.SENDING)

    def _count(self, event: RadioEvent) -> None:
        self._note(kinds.LOGGING)
        self._note(kinds.FIRST_EVENT + EVENT_KINDS.index(event.kind), event.time)
        self._timeline.late_bursts += event.kind == "late"
        self._radio_events[event.kind] += 1
        self._log.warning(f"radio_{event.kind}", sample=event.time)

    def _run_chores(self, chores: Chores) -> None:
        if self._background and math.isfinite(self._radio.seconds_until(self._radio.now)):
            self._background.start(chores)
        else:
            self._note(kinds.PLANNING)
            for _ in chores:
                pass

    def _empty_outbox(self) -> None:
        """Bursts go first, because they alone have a deadline."""
        outbox, radio = self._core.outbox, self._radio
        if outbox.bursts:
            self._note(kinds.HANDING_OVER)
            for burst in outbox.bursts:
                radio.transmit(burst)
                margin_seconds = radio.seconds_until(burst.time)
                self._note(kinds.BURST, burst.time, margin_seconds)
                self._min_margin_seconds = min(self._min_margin_seconds, margin_seconds)
            self._bursts += len(outbox.bursts)
            outbox.bursts.clear()
        if outbox.messages:
            self._note(kinds.MESSAGES)
            for to, message in outbox.messages:
                self._peers.send(to, message)
            outbox.messages.clear()
        if outbox.events:
            self._note(kinds.LOGGING)
            for event in outbox.events:
                self._log.emit(*event)
            outbox.events.clear()
