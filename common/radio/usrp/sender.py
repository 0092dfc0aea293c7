"""Timed bursts, each padded, and what the device later says about them.

A send to a full device blocks, and the frame loop with it. So what has no room there is held here.
"""

import math
import sys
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
#: A continuous stream that falls behind twice in this time gives way to separate bursts for as
#: long. Each failure costs a round trip to the device, so a node that kept trying would never
#: catch up.
_REOPEN_SECONDS = 0.1
_BURSTS_KEPT = 64
#: While something is held, the device is fed whenever it may have sent this much of its buffer.
_FEED_SHARE = 1 / 8


@dataclass
class _Sent:
    padded_start: int
    start: int
    stop: int
    is_late: bool = False


@dataclass
class _Held:
    """What the device has yet to get of a padded burst."""

    sent: _Sent
    start: int
    samples: Samples


class UsrpSender:
    def __init__(
        self,
        streamer: Any,
        clock: DeviceClock,
        settings: UsrpSettings,
        buffer_samples: int | None,
        events: list[RadioEvent],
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
        self._buffer_samples = buffer_samples or sys.maxsize
        self._held: deque[_Held] = deque()
        #: The (start, stop) of all that may still be in the device's buffer.
        self._buffered: deque[tuple[int, int]] = deque()
        self._free_from = self._reopen_at = 0
        self._is_open = False
        self._blocked_seconds = 0.0
        #: The device's time when a burst was last found to have missed it.
        self.fell_behind_at = 0

    @property
    def samples_between_feeds(self) -> int | None:
        """How much may be received before `feed` or `fill` is due again. None for any amount."""
        samples = math.ceil(_FEED_SHARE * self._buffer_samples)
        if self._settings.continuous_tx:
            return min(samples, self._settings.slot_samples // 2)
        return samples if self._held or self._is_open else None

    def transmit(self, burst: Burst) -> None:
        start = burst.time - self._settings.lead_pad_samples
        start = min(start + -start % _ALIGNMENT_SAMPLES, burst.time)
        samples = self._pad(burst, burst.time - start)
        last = self._held[-1] if self._held else None
        free_from = last.start + len(last.samples) if last else self._free_from
        in_order = free_from <= start <= self._clock.estimate() + self._horizon
        if not in_order or self._is_too_late(start):
            self._events.append(RadioEvent("late", burst.time))
            return
        self._sent.append(_Sent(start, burst.time, burst.time + len(burst.samples)))
        self._held.append(held := _Held(self._sent[-1], start, samples))
        self.feed()
        if self._held:
            held.samples = held.samples.copy()  # The next burst is padded in the same array.

    def feed(self) -> None:
        """Give the device as much of the held bursts as it has room for."""
        if self._is_open and self._is_too_late(self._free_from):
            self.end_burst()
        while self._held and self._hand_over(self._held[0]):
            self._held.popleft()

    def fill(self, heard: int) -> None:
        """Keep a continuous stream fed, up to the first burst that could follow time `heard`.

        A node that has heard a slot to its end may still send at the start of the slot that lies
        `lead_slots` on."""
        settings = self._settings
        clear_samples = (settings.lead_slots - 1) * settings.slot_samples
        until = heard + clear_samples - settings.lead_pad_samples
        if self._held:
            return
        if not self._is_open:
            start = max(self._free_from, until - settings.slot_samples // 2)
            if not self._may_stay_open() or self._is_too_late(start):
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

    def _may_stay_open(self) -> bool:
        return self._settings.continuous_tx and self._clock.reached >= self._reopen_at

    def _is_too_late(self, start: int) -> bool:
        """The device has the last word, so that a fault of the host's clock drops nothing."""
        latest = start - self._transport_samples
        if self.fell_behind_at > latest:
            return True
        if self._clock.estimate() <= latest or (now := self._clock.read()) <= latest:
            return False
        pause = round(_REOPEN_SECONDS * self._clock.rate)
        if self._may_stay_open() and now - pause < self.fell_behind_at:
            self._reopen_at = now + pause
            self._events.append(RadioEvent("underflow", now))
        self.fell_behind_at = now
        return True

    def _hand_over(self, held: _Held) -> bool:
        """True once the burst is done with: all sent, or given up."""
        if held.start < self._free_from or self._is_too_late(held.start):
            self.end_burst()
            self._mark_late(held.sent)
            return True
        if self._is_open:
            self._send_zeros(held.start)
        if self._is_open and self._free_from < held.start:
            return False
        if not (count := self._room_for(len(held.samples))):
            return False
        is_last = count == len(held.samples)
        ends = is_last and not self._may_stay_open()
        if not self._send(held.start, held.samples[:count], ends):
            self._mark_late(held.sent)
            return True
        held.start, held.samples = held.start + count, held.samples[count:]
        return is_last

    def _room_for(self, count: int) -> int:
        """How many of `count` samples to send now: all, none, or a piece that is worth a call."""
        reached = self._clock.reached
        while self._buffered and self._buffered[0][1] <= reached:
            self._buffered.popleft()
        waiting = sum(stop - max(start, reached) for start, stop in self._buffered)
        room = self._buffer_samples - waiting
        return min(count, room) if room >= min(count, _FEED_SHARE * self._buffer_samples) else 0

    def _send_zeros(self, until: int) -> None:
        while self._free_from < until:
            count = self._room_for(min(until - self._free_from, len(self._zeros)))
            if not (count and self._send(self._free_from, self._zeros[:count], ends=False)):
                return

    def _send(self, start: int, samples: Samples, ends: bool) -> bool:
        """One call, unless the device takes only a part. False if it had no room in time."""
        timeout_seconds = _SEND_SECONDS + max(start - self._clock.estimate(), 0) / self._clock.rate
        while len(samples):
            self._stamp(start, ends)
            count = self._streamer.send(samples, self._metadata, timeout_seconds)
            if not count:
                self._on_blocked(timeout_seconds)
                return False
            self._buffered.append((start, start + count))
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
