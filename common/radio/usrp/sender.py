"""Timed bursts, each padded and sent whole, and what the device later says about them."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from c_kernels.native import Samples
from common.errors import RunError
from common.radio.interface import MAX_WINDOW_FRAMES, Burst, RadioEvent
from common.radio.usrp.binding import load_uhd
from common.radio.usrp.clock import DeviceClock
from common.radio.usrp.settings import UsrpSettings

#: The least time that a burst needs to reach the device.
_TRANSPORT_SECONDS = 250e-6
#: Some FPGAs take four samples a tick, and older UHD calls a time between two ticks late.
_ALIGNMENT_SAMPLES = 4
_SEND_SECONDS = 0.1
_BURSTS_KEPT = 64


@dataclass
class _Sent:
    padded_start: int
    start: int
    stop: int
    is_late: bool = False


class UsrpSender:
    def __init__(
        self, streamer: Any, clock: DeviceClock, settings: UsrpSettings, events: list[RadioEvent]
    ) -> None:
        self._streamer, self._clock, self._events = streamer, clock, events
        self._settings = settings
        types = load_uhd().types
        self._metadata, self._message = types.TXMetadata(), types.TXAsyncMetadata()
        # Nothing can be cancelled, so a burst far ahead would hold up all that follow.
        self._horizon = (settings.lead_frames + 1 + MAX_WINDOW_FRAMES) * settings.frame_samples
        self._transport_samples = round(_TRANSPORT_SECONDS * clock.rate)
        pads = settings.lead_pad_samples + settings.tail_pad_samples
        self._padded = np.zeros(settings.frame_samples + pads, np.complex64)
        self._zeros = np.zeros(settings.frame_samples, np.complex64)
        self._sent: deque[_Sent] = deque(maxlen=_BURSTS_KEPT)
        self._free_from = 0
        self._is_open = False
        self._blocked_seconds = 0.0
        #: The device's time when a burst was last found to have missed it.
        self.fell_behind_at = 0

    def transmit(self, burst: Burst) -> None:
        start = burst.time - self._settings.lead_pad_samples
        start = min(start + -start % _ALIGNMENT_SAMPLES, burst.time)
        samples = self._pad(burst, burst.time - start)
        in_order = self._free_from <= start <= self._clock.estimate() + self._horizon
        if not in_order or self._is_too_late(start):
            self._events.append(RadioEvent("late", burst.time))
            return
        self._sent.append(_Sent(start, burst.time, burst.time + len(burst.samples)))
        if self._is_open:
            self._send_zeros(start)
        if not self._send(start, samples):
            self._mark_late(self._sent[-1])

    def fill(self, heard: int) -> None:
        """Keep a continuous stream fed, up to the first burst that could answer time `heard`."""
        settings = self._settings
        until = heard + settings.lead_frames * settings.frame_samples - settings.lead_pad_samples
        if self._is_open and self._is_too_late(self._free_from):
            self.end_burst()
        if not self._is_open:
            start = max(self._free_from, until - settings.frame_samples // 2)
            if self._is_too_late(start):
                return
            self._free_from = start
        self._send_zeros(until)

    def end_burst(self) -> None:
        if self._is_open:
            self._stamp(self._free_from, ends=True)
            self._is_open = False
            self._streamer.send(np.zeros((1, 0), np.complex64), self._metadata, _SEND_SECONDS)
            self._free_from += 1  # UHD sends one zero.

    def was_sending(self, start: int, stop: int) -> bool:
        for sent in reversed(self._sent):
            if sent.start < stop:
                return sent.stop > start
        return False

    def collect_messages(self) -> None:
        # This form of the call releases the GIL in every version of UHD.
        while self._streamer.recv_async_msg(self._message, 0.0):
            code = self._message.event_code.name
            if code == "burst_ack":
                continue
            stamped = self._message.has_time_spec
            time = self._clock.to_samples(self._message.time_spec) if stamped else self._free_from
            if code == "time_error":
                self._on_late_packet(time)
            elif code.startswith("underflow"):
                self._events.append(RadioEvent("underflow", time))
            elif code.startswith("seq_error"):
                self._events.append(RadioEvent("sequence", time))

    def _pad(self, burst: Burst, lead_samples: int) -> Samples:
        """A contiguous complex64 copy: the binding checks neither type nor stride."""
        stop = lead_samples + len(burst.samples)
        padded = self._padded[: stop + self._settings.tail_pad_samples]
        padded[:lead_samples] = padded[stop:] = 0
        padded[lead_samples:stop] = burst.samples
        peak = peak_of(padded)
        if not math.isfinite(peak):
            raise RunError("a burst holds NaN or infinity, which a USRP would send at full power")
        if peak > 1:
            self._events.append(RadioEvent("clipped", burst.time))
            parts = padded.view(np.float32)
            np.clip(parts, -1, 1, out=parts)
        return padded

    def _is_too_late(self, start: int) -> bool:
        """The device has the last word, so that a fault of the host's clock drops nothing."""
        latest = start - self._transport_samples
        if self._clock.estimate() <= latest or (now := self._clock.read()) <= latest:
            return False
        self.fell_behind_at = now
        return True

    def _send_zeros(self, until: int) -> None:
        while self._free_from < until:
            if not self._send(self._free_from, self._zeros[: until - self._free_from]):
                return

    def _send(self, start: int, samples: Samples) -> bool:
        """One call, unless the device's buffer is full. False if it had no room in time."""
        ends = not self._settings.continuous_tx
        timeout_seconds = _SEND_SECONDS + max(start - self._clock.estimate(), 0) / self._clock.rate
        while len(samples):
            self._stamp(start, ends)
            count = self._streamer.send(samples, self._metadata, timeout_seconds)
            if not count:
                self._on_blocked(timeout_seconds)
                return False
            start, samples = start + count, samples[count:]
            self._free_from, self._is_open = start, bool(len(samples)) or not ends
        self._blocked_seconds = 0.0
        return True

    def _stamp(self, start: int, ends: bool) -> None:
        """All that is sent has a time: without one, it would go out at once after any fault."""
        metadata = self._metadata
        metadata.has_time_spec, metadata.time_spec = True, self._clock.to_time_spec(start)
        metadata.start_of_burst, metadata.end_of_burst = not self._is_open, ends

    def _on_blocked(self, seconds: float) -> None:
        self.end_burst()
        self._blocked_seconds += seconds
        if self._blocked_seconds > self._settings.timeout_seconds:
            raise RunError(f"the USRP has taken no burst for {self._blocked_seconds:.1f} s")

    def _on_late_packet(self, time: int) -> None:
        """The message names no burst, so the last one that was due by then takes the blame."""
        self._events.append(RadioEvent("late_packet", time))
        due = [sent for sent in self._sent if sent.padded_start <= time]
        # In a continuous stream, what came after that burst was only zeros.
        if due and not (self._settings.continuous_tx and time >= due[-1].stop):
            self._mark_late(due[-1])

    def _mark_late(self, sent: _Sent) -> None:
        if not sent.is_late:
            sent.is_late = True
            self._events.append(RadioEvent("late", sent.start))


def peak_of(samples: Samples) -> float:
    """Of I and Q apart, as the converters see them; NaN if any is."""
    parts = samples.view(np.float32)
    return float(max(parts.max(initial=0), -parts.min(initial=0)))
