"""The one continuous receive stream, with every timestamp checked against the one expected."""

from typing import Any, Literal

import numpy as np

from c_kernels.native import Samples
from common.errors import RunError
from common.radio.interface import RadioEvent
from common.radio.usrp.binding import load_uhd
from common.radio.usrp.clock import DeviceClock

WAIT_SECONDS = 0.1
_START_AHEAD_SECONDS = 0.1
#: A silent stream is restarted this many times before the device counts as gone.
_RESTARTS = 10
#: This many reads in a row at an unexpected time are a wrong rate, not bad luck.
_MAX_JUMPS = 100
#: A stream that restarts between two samples' ticks has timestamps that round either way.
_ROUNDING_SAMPLES = 1
_DRAIN_SECONDS = 0.02
_DRAIN_SAMPLES = 1 << 16
_MAX_DRAIN_READS = 200


class UsrpReceiver:
    def __init__(
        self, streamer: Any, clock: DeviceClock, timeout_seconds: float, events: list[RadioEvent]
    ) -> None:
        self._streamer, self._clock, self._events = streamer, clock, events
        self._types = load_uhd().types
        self._metadata = self._types.RXMetadata()
        self._timeout_seconds = timeout_seconds
        self._reads_per_restart = max(3, round(timeout_seconds / _RESTARTS / WAIT_SECONDS))
        #: The time of the next sample.
        self.position = 0
        self._empty_reads = self._jumps = 0
        self._jump_is_explained = False

    def start(self) -> int:
        """Returns the time asked for, which the first sample may follow."""
        start = self._clock.read() + round(_START_AHEAD_SECONDS * self._clock.rate)
        command = self._types.StreamCMD(self._types.StreamMode.start_cont)
        command.stream_now, command.time_spec = False, self._clock.to_time_spec(start)
        self._streamer.issue_stream_cmd(command)
        # A B2xx stamps the first output of its decimator, some microseconds later.
        self._jump_is_explained = True
        return start

    def stop(self) -> None:
        self._streamer.issue_stream_cmd(self._types.StreamCMD(self._types.StreamMode.stop_cont))
        discarded = np.empty(_DRAIN_SAMPLES, np.complex64)
        for _ in range(_MAX_DRAIN_READS):
            self._streamer.recv(discarded, self._metadata, _DRAIN_SECONDS)
            if self._metadata.error_code == self._types.RXMetadataErrorCode.timeout:
                return

    def read(self, into: Samples) -> bool:
        """Read some samples and advance `position`. False if they don't follow on from the last."""
        count = self._streamer.recv(into, self._metadata, WAIT_SECONDS)
        if not count:
            self._on_empty_read()
            return True
        self._empty_reads = 0
        first = self._clock.to_samples(self._metadata.time_spec)
        # A stream's first timestamp is adopted exactly, or later ones might round two away from it.
        tolerance = 0 if self._jump_is_explained else _ROUNDING_SAMPLES
        follows = abs(first - self.position) <= tolerance
        if follows:
            self._jumps = 0
        else:
            self._on_jump(first)
        self._jump_is_explained = False
        self.position += count
        self._clock.has_passed(self.position)
        return follows

    def _on_jump(self, first: int) -> None:
        self._jumps += not self._jump_is_explained
        if first < self.position - _ROUNDING_SAMPLES or self._jumps >= _MAX_JUMPS:
            raise RunError(
                f"the USRP's timestamps don't follow its sample rate: sample {first} came where "
                f"{self.position} was due"
            )
        if not self._jump_is_explained:
            self._report("overflow")
        self.position = first

    def _on_empty_read(self) -> None:
        codes, code = self._types.RXMetadataErrorCode, self._metadata.error_code
        if code == codes.overflow:
            self._report("sequence" if self._metadata.out_of_sequence else "overflow")
        elif code in (codes.bad_packet, codes.alignment):
            self._report("sequence")
        self._empty_reads += 1
        if self._empty_reads > _RESTARTS * self._reads_per_restart:
            raise RunError(
                f"the USRP has sent no samples for {self._timeout_seconds:g} s ({code.name}), "
                "and restarting its stream doesn't help"
            )
        has_ended = code in (codes.late, codes.broken_chain)
        if has_ended or self._empty_reads % self._reads_per_restart == 0:
            self.stop()
            self.start()
            self._report("restart")

    def _report(self, kind: Literal["overflow", "sequence", "restart"]) -> None:
        self._events.append(RadioEvent(kind, self.position))
        self._jump_is_explained = True
