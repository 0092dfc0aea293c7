"""The virtual air as a node's radio."""

import math
import os
import select
import socket
import time as clock
from typing import Any, Literal

import numpy as np

from c_kernels.native import Samples
from common.config.schema import AIR, Config
from common.errors import UsageError
from common.host.paths import socket_path
from common.radio import air_wire as wire
from common.radio.air_wire import EventCode, Kind
from common.radio.interface import Burst, NoSamples, RadioEvent, Window

WAIT_SECONDS = 0.1
#: A burst with this much time to spare goes with the next window, which saves the air a wake-up.
_SPARE_SECONDS = 0.005
# Looking a member up in its enum is a call.
_TURN, _SAMPLES = Kind.TURN, Kind.SAMPLES
_EVENT_KINDS: dict[int, Literal["late", "overflow", "clipped"]] = {
    EventCode.LATE: "late",
    EventCode.OVERFLOW: "overflow",
    EventCode.CLIPPED: "clipped",
}


class AirRadio:
    """`receive` joins the air, whenever there is one. The window it joins in is LOST.

    A burst that is not urgent reaches the air with the next `receive`.
    """

    def __init__(self, config: Config, name: str) -> None:
        radio = config.radio_of(name)
        self._path = str(socket_path(config, AIR, wire.SOCKET_KIND))
        self._sample_rate = config.sample_rate
        self._frame_samples = config.frame_samples
        self._hello = (wire.VERSION, self._sample_rate, self._frame_samples, name.encode())
        self._gains = (radio.tx_gain_db or 0.0, radio.rx_gain_db or 0.0)
        self._events: list[RadioEvent] = []
        self._now = 0
        self._now_ns = 0  # When `now` fell on the wall clock; 0 where the air waits for us.
        self._ever_joined = False
        self._time_shift = 0  # Our time less the air's, which starts over when the air does.
        self._socket: socket.socket | None = None
        self._poll = select.poll()
        self._joined = False
        self._received = self._outgoing = np.zeros(0, np.complex64)
        self._asked: Window | None = None
        self._serial = 0
        self._bursts_sent = 0
        self._outgoing_used = 0
        self._held: list[bytes] = []
        spare_seconds = config.cell.lead_ms / 1e3 - wire.lookahead_seconds(config)
        self._pauses_in_lockstep = spare_seconds * config.sample_rate > 1

    @property
    def now(self) -> int:
        return self._now

    def receive(self, window: Window, pause_at: int | None = None) -> Samples | NoSamples:
        is_lockstep = self._joined and not self._now_ns
        if is_lockstep and self._pauses_in_lockstep and pause_at and pause_at < window.end:
            return self._pause_in_lockstep(pause_at)
        return self._receive(window, pause_at)

    def _pause_in_lockstep(self, pause_at: int) -> NoSamples:
        """No wall clock tells when that time comes. The arrival of its sample does."""
        now = self._now
        answer = self._receive(Window(pause_at - 1, ((0, 1),)), None)
        if isinstance(answer, NoSamples):
            return answer
        self._now = now
        return NoSamples.PAUSED

    def _receive(self, window: Window, pause_at: int | None) -> Samples | NoSamples:
        spans = wire.span_fields(window.spans, self._frame_samples)
        pause_seconds = math.inf if pause_at is None else self.seconds_until(pause_at)
        deadline = clock.monotonic() + min(pause_seconds, WAIT_SECONDS)
        try:
            link = self._socket or self._connect()
            if self._joined and window != self._asked:
                self._ask(link, window, spans)
            while self._poll.poll(max(deadline - clock.monotonic(), 0) * 1e3):
                if (answer := self._read(link)) is not None:
                    return answer
        except (FileNotFoundError, ConnectionError, BlockingIOError):
            self.close()
            clock.sleep(max(deadline - clock.monotonic(), 0))
        return NoSamples.PAUSED if pause_seconds < WAIT_SECONDS else NoSamples.WAITING

    def transmit(self, burst: Burst) -> None:
        start, stop = self._outgoing_used, self._outgoing_used + len(burst.samples)
        if not self._joined or stop > len(self._outgoing):
            self._events.append(RadioEvent("late", burst.time))
            return
        self._outgoing[start:stop] = burst.samples
        self._outgoing_used = stop
        time = burst.time - self._time_shift
        self._held.append(wire.BURST.pack(stop - start, time, clock.monotonic_ns(), start))
        is_full = len(self._held) == wire.MAX_BURSTS_IN_TURN
        if self._asked or is_full or self.seconds_until(burst.time) < _SPARE_SECONDS:
            self._send_held()

    def seconds_until(self, time: int) -> float:
        if not self._now_ns:
            return math.inf
        return (time - self._now) / self._sample_rate + (self._now_ns - clock.monotonic_ns()) * 1e-9

    def events(self) -> list[RadioEvent]:
        events, self._events = self._events, []
        return events

    def set_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> tuple[float, float]:
        self._gains = (
            self._gains[0] if tx_gain_db is None else _in_range(tx_gain_db),
            self._gains[1] if rx_gain_db is None else _in_range(rx_gain_db),
        )
        self._send_held()
        self._tell(Kind.GAINS, *self._gains)
        return self._gains

    def close(self) -> None:
        self._send_held()
        if self._socket:
            self._poll.unregister(self._socket)
            self._socket.close()
        self._socket, self._joined, self._asked = None, False, None

    def _connect(self) -> socket.socket:
        link = self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._poll.register(link, select.POLLIN)
        link.setblocking(False)
        link.connect(self._path)
        link.send(wire.pack(Kind.HELLO, *self._hello))
        return link

    def _tell(self, kind: Kind, *fields: float) -> bool:
        """False where the air is gone or has stopped reading, which `receive` then deals with."""
        try:
            return bool(
                self._socket and self._joined and self._socket.send(wire.pack(kind, *fields))
            )
        except (ConnectionError, BlockingIOError):
            return False

    def _send_held(self) -> None:
        for burst in self._held:
            count, time, *rest = wire.BURST.unpack(burst)
            if self._tell(Kind.TRANSMIT, count, time, *rest):
                self._bursts_sent += 1
            else:
                self._events.append(RadioEvent("late", time + self._time_shift))
        self._held.clear()

    def _ask(self, link: socket.socket, window: Window, spans: tuple[int, ...]) -> None:
        self._asked, self._serial = window, (self._serial + 1) % 2**32
        origin, held = window.origin - self._time_shift, self._held
        request = wire.WINDOW.pack(_TURN, self._serial, origin, clock.monotonic_ns(), *spans)
        link.send(request + b"".join(held))
        self._bursts_sent += len(held)
        held.clear()

    def _read(self, link: socket.socket) -> Samples | NoSamples | None:
        """Take one message, and return the window's fate if that is what it told."""
        if self._joined:
            packet = link.recv(wire.MAX_MESSAGE_BYTES)
        else:
            packet, descriptors, _, _ = socket.recv_fds(link, wire.MAX_MESSAGE_BYTES, 1)
            for descriptor in descriptors:
                self._received, self._outgoing = wire.map_areas(descriptor, self._frame_samples)
                os.close(descriptor)
        if not packet:
            raise ConnectionResetError
        kind, fields = wire.unpack(packet)
        if kind is not _SAMPLES and not self._note(kind, fields):
            return None
        serial, now, now_ns, bursts_taken = fields
        if serial != self._serial and kind is not Kind.WELCOME:
            return None
        if now + self._time_shift >= self._now:
            self._now, self._now_ns = now + self._time_shift, now_ns
        if bursts_taken == self._bursts_sent:
            self._outgoing_used = 0
        self._asked = None
        return self._received if kind is _SAMPLES else NoSamples.LOST

    def _note(self, kind: Kind, fields: tuple[Any, ...]) -> bool:
        """Act on a message other than SAMPLES. True if it is an answer."""
        if kind is Kind.REFUSED:
            self.close()
            raise UsageError(f"the air refused this node: {wire.text(fields[0])}")
        if kind is Kind.EVENT:
            self._events.append(RadioEvent(_EVENT_KINDS[fields[0]], fields[1] + self._time_shift))
            return False
        if kind is Kind.WELCOME:
            self._begin(fields[1])
        return True

    def _begin(self, now: int) -> None:
        # In whole frames, so that cells which were aligned still are.
        frames = -(-max(self._now - now, 0) // self._frame_samples)
        self._time_shift = frames * self._frame_samples
        if self._ever_joined:
            self._events.append(RadioEvent("restart", now + self._time_shift))
        self._joined = self._ever_joined = True
        self._bursts_sent = 0
        self._tell(Kind.GAINS, *self._gains)


def _in_range(gain_db: float) -> float:
    return max(-wire.MAX_GAIN_DB, min(gain_db, wire.MAX_GAIN_DB))
