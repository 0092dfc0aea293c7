"""The frame loop: it joins a core to a radio, its peers and the log. Only the radio may wait.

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
from common.radio.interface import NoSamples, Radio, Window
from common.record.recorder import Recorder
from common.runtime.background import Background

#: Plans and reports are looked for no more often than this, however short the frames.
_POLL_SECONDS = 0.008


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
        background: Background | None = None,
    ) -> None:
        """Without a `background`, and in lockstep, the core's chores follow its step."""
        self._background = background
        self.recorder = Recorder(log)
        self._core, self._radio, self._peers, self._log, self._pump = core, radio, peers, log, pump
        self._sample_rate = config.sample_rate
        self._clock = config.air.clock
        self._waiting = True
        self._window: Window | None = None
        self._paused_at = 0
        self._began: float | None = None
        self._poll_samples, self._poll_at = round(_POLL_SECONDS * config.sample_rate), 0
        self._zero_counters()

    def run(self, turn: Callable[[float], bool]) -> None:
        """`turn` gets the radio's time in seconds between frames, and ends the loop with False."""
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
        samples = radio.receive(window, last_call := core.last_call)
        if background:
            background.must_pause = True
            background.check()
        self._began = None if isinstance(samples, NoSamples) else time.perf_counter()
        self._waiting = samples is NoSamples.WAITING
        if isinstance(samples, NoSamples) or radio.now >= self._poll_at:
            self._poll_at = radio.now + self._poll_samples
            self._peers.receive(core.on_message)
        if samples is NoSamples.PAUSED:
            self._paused_at = last_call or 0
            self._pump()
            core.send_late(radio.seconds_until)
        elif isinstance(samples, NoSamples):
            self._pump()
            self._lost_windows += samples is NoSamples.LOST
        else:
            self._step(window, samples)
        if not (self._waiting or samples is NoSamples.PAUSED):
            self._window = None
        for event in radio.events():
            self._radio_events[event.kind] += 1
            self._log.warning(f"radio_{event.kind}", sample=event.time)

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

    def reset_counters(self) -> None:
        self._core.reset_counters()
        self._zero_counters()

    def _await_radio(self, turn: Callable[[float], bool]) -> None:
        """A radio's clock may start anywhere. The core must not take that leap for lost frames."""
        probe = Window(self._radio.now, ((0, 1),))
        while turn(0.0) and self._radio.receive(probe) is NoSamples.WAITING:
            self._peers.receive(self._core.on_message)
            self._pump()
            self._empty_outbox()

    def _zero_counters(self) -> None:
        self._bursts = self._lost_windows = 0
        self._radio_events: Counter[str] = Counter()
        self._frame_times = Histogram()
        self._min_margin_seconds = math.inf

    def _step(self, window: Window, samples: Samples) -> None:
        self._core.step(samples, self._radio.seconds_until, self._pump)
        self._empty_outbox()
        if chores := self._core.take_chores():
            self._run_chores(chores)
        if (recording := self.recorder.recording) and not recording.add(
            window, samples, self._core.annotate()
        ):
            self.recorder.finish()

    def _run_chores(self, chores: Chores) -> None:
        if self._background and math.isfinite(self._radio.seconds_until(self._radio.now)):
            self._background.start(chores)
        else:
            for _ in chores:
                pass

    def _empty_outbox(self) -> None:
        """Bursts go first, because they alone have a deadline."""
        outbox, radio = self._core.outbox, self._radio
        if outbox.bursts:
            for burst in outbox.bursts:
                radio.transmit(burst)
                margin_seconds = radio.seconds_until(burst.time)
                self._min_margin_seconds = min(self._min_margin_seconds, margin_seconds)
            self._bursts += len(outbox.bursts)
            outbox.bursts.clear()
        if outbox.messages:
            for to, message in outbox.messages:
                self._peers.send(to, message)
            outbox.messages.clear()
        if outbox.events:
            for event in outbox.events:
                self._log.emit(*event)
            outbox.events.clear()
