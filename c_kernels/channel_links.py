"""The bursts on the air and the links between nodes, kept in C so that a window is one call.

Times are samples on the clock of the node in question. Each class keeps alive what C points at.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from c_kernels.channel import FrontEnd, PathGains, SentSamples, Signal, Spans, interpolator
from c_kernels.native import Samples, ffi, kernels, lib, pointer

_BURST = ffi.typeof("ChannelBurst *")
_CLIPPED: int = lib.CHANNEL_CLIPPED
_FIRST_ROOM = 8


class BurstQueue:
    """What one node has sent and will send, in time order."""

    def __init__(self) -> None:
        self.state = ffi.new("ChannelSender *")
        #: Each burst's end and its struct, and then what the struct points at.
        self._bursts: deque[tuple[int, Any, SentSamples, Any]] = deque()

    def __len__(self) -> int:
        return len(self._bursts)

    def is_free_from(self, time: int) -> bool:
        return not self._bursts or self._bursts[-1][0] <= time

    def add(
        self, time: int, source: SentSamples, lost: bytes | None, forget_before: int, power: float
    ) -> None:
        """`lost` has a byte for each listener's number, which is 1 if it misses the burst. Its
        mean `power` serves only to meter interference."""
        bursts, flags = self._bursts, ffi.from_buffer("uint8_t[]", lost) if lost else ffi.NULL
        burst = self.state.latest = ffi.new(_BURST, (source, time, flags, self.state.latest, power))
        bursts.append((time + source.length, burst, source, flags))
        while len(bursts) > 1 and bursts[0][0] < forget_before:
            bursts[1][1].earlier = ffi.NULL
            bursts.popleft()

    def withdraw_from(self, time: int) -> None:
        """Remove the bursts that start at or after this time."""
        while self._bursts and self.state.latest.time >= time:
            self.state.latest = self.state.latest.earlier
            self._bursts.pop()


class Anchor(NamedTuple):
    """A link at one moment, good for windows up to `until`. api/channel.h explains the fields."""

    time: int
    until: int
    sent_whole: int
    sent_fraction: float
    step: float
    cycles: float
    frequency: float
    gains_at: float
    gains_step: float
    gains: PathGains


class AnchoredLink:
    """One direction between two nodes. C follows it from an anchor, and asks for the next."""

    def __init__(self, bursts: BurstQueue, amplitude: float, interfering_share: float) -> None:
        """`amplitude` is for a receiver whose noise has an RMS of 1. That share of the power which
        arrives is metered as interference."""
        self._bursts = bursts
        self._constants = bursts.state, amplitude, interfering_share * amplitude**2
        self.state = ffi.new("ChannelLink *", self._constants)

    def set_anchor(self, anchor: Anchor) -> None:
        self._anchor = anchor
        self.state[0] = (*self._constants, *anchor)

    def renew(self, origin: int, length: int) -> None:
        """Set an anchor that is good for this window."""
        raise NotImplementedError


class Listener:
    """A receiver, whose samples reached its antenna `delay` samples earlier."""

    def __init__(self, front_end: FrontEnd, own: BurstQueue, number: int, delay: int) -> None:
        self._front_end, self._own = front_end, own
        state = self._state = ffi.new("ChannelListener *", (front_end.state, own.state))
        state.number, state.delay, state.interpolator = number, delay, interpolator()
        state.mixer_offset = front_end.mixer.offset if front_end.mixer else 0
        self._out: Samples | None = None
        self._make_room(_FIRST_ROOM)
        self.tune([], 0.0)

    def tune(self, links: Sequence[AnchoredLink], noise_rms: float) -> None:
        self._links, state = list(links), self._state
        state.links = self._link_states = ffi.new("ChannelLink *[]", [link.state for link in links])
        state.link_count, state.front_end.noise_rms = len(links), noise_rms

    @property
    def interference(self) -> float:
        """Its mean power over that of the noise, in all the samples since the last reset."""
        return float(self._state.interference / max(self._state.samples_heard, 1))

    def reset_interference(self) -> None:
        self._state.interference = self._state.samples_heard = 0

    def render(self, out: Samples, origin: int, spans: Spans, others: Sequence[Signal]) -> bool:
        """Fill the spans of `out`, whose index 0 is the time `origin`. True if they clipped."""
        if out is not self._out:
            self._out_address = pointer(out, np.complex64, (len(out),), out=True)
            self._out = out
        state, address = self._state, self._out_address
        while True:
            outcome: int = kernels.channel_listen(
                address, len(out), origin, spans, len(spans), others, len(others), state
            )
            if outcome <= _CLIPPED:
                return outcome == _CLIPPED
            if outcome == lib.CHANNEL_STALE:
                self._links[state.stale_link].renew(origin, int(max(stop for _, stop in spans)))
            elif outcome == lib.CHANNEL_NO_ROOM:
                self._make_room(2 * state.room)
            else:
                raise ValueError(f"expected spans within {len(out)} samples, got {spans}")

    def _make_room(self, room: int) -> None:
        self._room = ffi.new("ChannelSignal[]", room), ffi.new("ChannelSpan[]", room)
        self._state.signals, self._state.deaf = self._room
        self._state.room = room
