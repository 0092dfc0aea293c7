"""Cuts the frame loop's windows out of a USRP's stream, and watches over the device."""

import ctypes
import time as host_clock
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from c_kernels.native import Samples
from common.errors import RunError
from common.radio.interface import MAX_WINDOW_FRAMES, Burst, NoSamples, RadioEvent, Window
from common.radio.usrp import models, tuning
from common.radio.usrp.binding import load_uhd, one_line
from common.radio.usrp.clock import DeviceClock
from common.radio.usrp.locks import LockWatch
from common.radio.usrp.receiver import WAIT_SECONDS, UsrpReceiver
from common.radio.usrp.sender import UsrpSender, peak_of
from common.radio.usrp.settings import UsrpSettings

#: This often, one sensor or the time is read. Each costs a round trip to the device.
_CHECK_SECONDS = 0.25
#: The filters after the converter leave a clipped sample a little under full scale.
CLIPPED_LEVEL = 0.98


class UsrpRadio:
    """The frame loop's thread does all; UHD's buffers hold the stream while it computes."""

    def __init__(self, settings: UsrpSettings) -> None:
        self._settings = settings
        self._events: list[RadioEvent] = []
        self._buffer = np.zeros(MAX_WINDOW_FRAMES * settings.frame_samples, np.complex64)
        self._unfinished: Window | None = None
        self._is_usable = True
        self._device = tuning.open_device(settings)
        self._streamers: list[Any] = []
        with self._guarded():
            self._locks = tuning.tune(self._device, settings)
            #: The most that is left with the device at once; None where there is no known limit.
            self.transmit_buffer_samples = models.transmit_buffer_samples(self._device, settings)
            self._start_streams()
        watched = [lock for lock in self._locks if not lock.can_block]
        self._checks = cycle(
            [None, *(LockWatch(lock, settings.timeout_seconds) for lock in watched)]
        )
        self._check_at = self.now

    @property
    def now(self) -> int:
        # A node that has missed a deadline gives up its backlog, or it might never catch up.
        return max(self._receiver.position, self._sender.fell_behind_at)

    def receive(self, window: Window, pause_at: int | None = None) -> Samples | NoSamples:
        resumed, self._unfinished = window == self._unfinished, None
        if not resumed and window.start < self._receiver.position:
            return NoSamples.LOST
        with self._guarded():
            if self._receiver.position >= self._check_at:
                self._check_device()
            fate = self._read_through(window, window.end if pause_at is None else pause_at)
        if fate in (NoSamples.WAITING, NoSamples.PAUSED):
            self._unfinished = window
        elif fate is None and self._has_clipped(window):
            self._events.append(RadioEvent("clipped", window.origin))
        return fate or self._buffer

    def transmit(self, burst: Burst) -> None:
        with self._guarded():
            self._sender.transmit(burst)

    def seconds_until(self, time: int) -> float:
        return (time - self._settings.lead_pad_samples - self._clock.estimate()) / self._clock.rate

    def events(self) -> list[RadioEvent]:
        with self._guarded():
            self._sender.collect_messages()
        events = self._events.copy()
        self._events.clear()
        return events

    def set_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> tuple[float, float]:
        with self._guarded():
            return tuning.set_gains(self._device, tx_gain_db, rx_gain_db)

    def listen_at(self, frequency: float) -> int:
        """Retune the receiver alone, for a survey. Returns the time from which it hears there."""
        self._checks = cycle([None])  # A watch on the lock might tune it back.
        with self._guarded():
            tuning.tune_receiver(self._device, replace(self._settings, frequency=frequency))
            return self._clock.read()

    def describe(self) -> str:
        with self._guarded():
            name, clock_hz = self._device.get_mboard_name(), self._device.get_master_clock_rate()
        settings = self._settings
        return (
            f"{name} at {settings.frequency / 1e6:g} MHz, master clock {clock_hz / 1e6:g} MHz, "
            f"clock source {settings.clock_source}, time source {settings.time_source}; "
            f"locked: {', '.join(lock.name for lock in self._locks) or 'no sensors'}"
        )

    def close(self) -> None:
        if not self._is_usable:
            return
        with suppress(RunError), self._guarded():
            self._sender.end_burst()
            self._receiver.stop()
        self._is_usable = False
        del self._sender, self._receiver, self._streamers
        del self._clock, self._locks, self._checks, self._device

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, RunError) as error:
            # Releasing a device that is gone can abort the process before its log is written.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object((self._device, self._streamers)))
            self._is_usable = False
            if isinstance(error, RunError):
                raise
            raise RunError(f"the USRP failed or is gone: {one_line(error)}") from None

    def _start_streams(self) -> None:
        device, settings = self._device, self._settings
        args = load_uhd().usrp.StreamArgs("fc32", "sc16")
        args.channels = [0]
        self._streamers.append(device.get_rx_stream(args))
        # Where the device can, it drops all of a late burst instead of radiating its tail.
        policy = "next_packet" if settings.continuous_tx else "next_burst"
        args.args = load_uhd().types.DeviceAddr(f"underflow_policy={policy}")
        self._streamers.append(device.get_tx_stream(args))
        # The time is set last, because making a streamer can disturb it.
        self._clock = clock = DeviceClock(device)
        clock.set(settings.time_source)
        self._sender = UsrpSender(
            self._streamers[1], clock, settings, self.transmit_buffer_samples, self._events
        )
        self._receiver = UsrpReceiver(
            self._streamers[0], clock, settings.timeout_seconds, self._events
        )
        self._receiver.position = self._receiver.start()

    def _read_through(self, window: Window, pause_at: int) -> NoSamples | None:
        """Discard the stream up to the window, then keep it. None once it is all in the buffer."""
        receiver, origin, start, end = self._receiver, window.origin, window.start, window.end
        deadline = host_clock.monotonic() + WAIT_SECONDS
        while True:
            # The device gets all that it has room for, to last while the frame loop computes.
            self._sender.feed()
            position = receiver.position
            if self._settings.continuous_tx:
                self._sender.fill(position)
            if position >= end:
                return None
            if position >= pause_at:
                return NoSamples.PAUSED
            if host_clock.monotonic() > deadline:
                return NoSamples.WAITING
            if position < start:
                into = self._buffer[: min(start - position, self._settings.frame_samples)]
            else:
                into = self._buffer[position - origin : end - origin]
            into = into[: pause_at - position]
            follows = receiver.read(into[: self._sender.samples_between_feeds])
            if not follows and receiver.position > start:
                return NoSamples.LOST

    def _has_clipped(self, window: Window) -> bool:
        """A node's own bursts may well saturate its receiver, and do no harm."""
        return any(
            peak_of(self._buffer[start:stop]) >= CLIPPED_LEVEL
            for start, stop in window.spans
            if not self._sender.was_sending(window.origin + start, window.origin + stop)
        )

    def _check_device(self) -> None:
        now, rate = self._receiver.position, self._clock.rate
        self._check_at = now + round(_CHECK_SECONDS * rate)
        if (watch := next(self._checks)) is None:
            self._clock.read()
        elif not watch.check(now / rate):
            self._events.append(RadioEvent("unlocked", now))
