"""The device's time, as an integer count of samples at the rate that it really has."""

import math
import time
from typing import Any

from common.errors import RunError
from common.radio.usrp.binding import load_uhd

_EDGE_WAIT_SECONDS = 1.5
#: An N2x0's reading of the last edge lags by one.
_VERIFY_AFTER_SECONDS = 2.2


class DeviceClock:
    """Asking the device costs a round trip, so between readings the host's clock fills in."""

    def __init__(self, device: Any) -> None:
        self._device = device
        self._time_spec = load_uhd().types.TimeSpec
        self.rate: float = device.get_rx_rate()
        self._sample, self._wall = 0, time.monotonic()
        #: A time that the device has certainly reached, whatever the host's clock does.
        self.reached = 0

    def to_samples(self, time_spec: Any) -> int:
        return int(time_spec.to_ticks(self.rate))

    def to_time_spec(self, sample: int) -> Any:
        return self._time_spec.from_ticks(sample, self.rate)

    def read(self) -> int:
        self._wall = time.monotonic()
        self._sample = self.reached = self.to_samples(self._device.get_time_now())
        return self._sample

    def estimate(self) -> int:
        """Unlike the last timestamp received, this includes what waits in the buffers."""
        return self._sample + int((time.monotonic() - self._wall) * self.rate)

    def has_passed(self, sample: int) -> None:
        """Take a received timestamp, which the device's time cannot be behind."""
        self.reached = max(self.reached, sample)
        if sample > self.estimate():
            self._sample, self._wall = sample, time.monotonic()

    def set(self, time_source: str) -> None:
        """To zero; or with a PPS to the calendar's second, on which all hosts then agree."""
        if time_source == "none":
            self._set_zero()
        else:
            self._set_at_edge(time_source)

    def _set_zero(self) -> None:
        began = time.monotonic()
        self._device.set_time_now(self._time_spec(0.0))
        seconds = self.read() / self.rate
        if not 0 <= seconds <= time.monotonic() - began + 0.1:
            raise RunError(f"the USRP's time was set to zero, but reads {seconds:.3f} s")

    def _set_at_edge(self, time_source: str) -> None:
        self._await_edge()
        began = time.monotonic()
        if time_source == "gpsdo":
            second = self._device.get_mboard_sensor("gps_time", 0).to_int()
        else:
            second = round(time.time())
        self._device.set_time_next_pps(self._time_spec(second + 1, 0.0))
        time.sleep(_VERIFY_AFTER_SECONDS)
        edges = self._last_edge() / self.rate - second
        if not 0.5 < edges < math.ceil(time.monotonic() - began) + 0.5:
            raise RunError("the USRP did not take its time from the PPS: check that signal")
        self.read()

    def _await_edge(self) -> None:
        before, deadline = self._last_edge(), time.monotonic() + _EDGE_WAIT_SECONDS
        while True:
            expired = time.monotonic() > deadline
            if self._last_edge() != before:
                return
            if expired:
                raise RunError("the USRP sees no PPS: check its cable, or unset radio.time_source")
            time.sleep(0.005)

    def _last_edge(self) -> int:
        return self.to_samples(self._device.get_time_last_pps())
