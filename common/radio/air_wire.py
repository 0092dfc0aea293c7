"""What a node and the virtual air say to each other.

A node connects to the Unix SOCK_SEQPACKET socket `air.radio` in the run folder. Each packet is one
message: little-endian, without padding, and starting with its u32 kind. Times are samples on the
node's radio clock. Fields that end in `_ns` are CLOCK_MONOTONIC. Text is UTF-8, filled with zeros.

Kind        From  Fields after the kind
1 HELLO     node  u32 version, f64 sample rate, u64 samples in a frame, char[32] name
2 RECEIVE   node  u32 serial, i64 origin, i64 stamp_ns, four spans of u32 start and u32 stop
3 TRANSMIT  node  u32 count, i64 time, i64 stamp_ns, u64 offset
4 GAINS     node  4 unused bytes, f64 transmit gain in dB, f64 receive gain in dB
5 REFUSED   air   char[508] reason; the air then closes the connection
6 WELCOME   air   u32 serial, i64 now, i64 now_ns, u64 bursts taken
7 SAMPLES   air   the same
8 LOST      air   the same
9 EVENT     air   u32 EventCode, i64 the burst's time or the window's origin
10 TURN     node  RECEIVE's fields, then TRANSMIT's for each of 0 to 16 bursts

1. Send HELLO. The air refuses a name that it doesn't know or already has, and another sample rate,
   frame length or version. WELCOME carries a descriptor (SCM_RIGHTS) of shared memory, which holds
   f32 I and Q pairs: a receive area of 2 frames, then a transmit area of 16 frames.
2. Send RECEIVE for a window whose spans start at or after `now`. Its spans are in order, count from
   `origin`, and end within 2 frames; unused ones are zero. SAMPLES, with the same serial, says that
   they are in the receive area, whose first sample is `origin`. LOST says to choose another window.
   A second RECEIVE replaces the first. In lockstep a node is busy from each answer to its next
   RECEIVE.
3. To send, write `count` samples at sample `offset` of the transmit area, then send TRANSMIT. Any
   thread may, also while a window is open. Bursts go in time order: one that overlaps the last, or
   lies over 5 s ahead, is dropped as late. Leave their samples alone until an answer's "bursts
   taken", which counts this connection's bursts, includes them.
4. TURN is optional. It stands for each of its bursts' TRANSMIT and then a RECEIVE, and wakes the
   air only once. The daemons use it for every burst that has 5 ms to spare.

`stamp_ns` is when the node queued the burst or asked for the window. `now_ns` is when `now` fell,
or 0 in lockstep. Keep reading: the air drops a connection whose socket is full.
"""

import functools
import mmap
import struct
from enum import IntEnum
from itertools import chain
from typing import Any

import numpy as np

from c_kernels.native import Samples
from common.config.schema import Config
from common.radio.interface import MAX_SPANS, MAX_WINDOW_FRAMES, Window

VERSION = 1
SOCKET_KIND = "radio"
TRANSMIT_FRAMES = 16
MAX_GAIN_DB = 200.0
MAX_MESSAGE_BYTES = 512
MAX_BURSTS_IN_TURN = 16
#: A cell's windows come in few shapes, and each is checked once.
_SHAPES_KEPT = 256

Spans = tuple[tuple[int, int], ...]


class Kind(IntEnum):
    HELLO = 1
    RECEIVE = 2
    TRANSMIT = 3
    GAINS = 4
    REFUSED = 5
    WELCOME = 6
    SAMPLES = 7
    LOST = 8
    EVENT = 9
    TURN = 10


class EventCode(IntEnum):
    LATE = 1
    OVERFLOW = 2
    CLIPPED = 3


#: TURN is a RECEIVE followed by whole TRANSMIT messages, less their kinds.
BURST = struct.Struct("<IqqQ")  # count, time, stamp_ns, offset
WINDOW = struct.Struct(f"<IIqq{2 * MAX_SPANS}I")  # serial, origin, stamp_ns, spans
ANSWER = struct.Struct("<IIqqQ")  # serial, now, now_ns, bursts taken
_LAYOUTS = {
    Kind.HELLO: struct.Struct("<IIdQ32s"),  # version, sample rate, frame samples, name
    Kind.RECEIVE: WINDOW,
    Kind.TRANSMIT: struct.Struct("<I" + BURST.format[1:]),
    Kind.GAINS: struct.Struct("<I4xdd"),  # tx_gain_db, rx_gain_db
    Kind.REFUSED: struct.Struct(f"<I{MAX_MESSAGE_BYTES - 4}s"),  # reason
    Kind.WELCOME: ANSWER,
    Kind.SAMPLES: ANSWER,
    Kind.LOST: ANSWER,
    Kind.EVENT: struct.Struct("<IIq"),  # code, time
    Kind.TURN: WINDOW,
}
_BY_PREFIX = {kind.to_bytes(4, "little"): (kind, layout) for kind, layout in _LAYOUTS.items()}
# Looking a member up in its enum is a call.
_HELLO, _TURN = Kind.HELLO, Kind.TURN


class WireError(ValueError):
    """The other side broke this format."""


def pack(kind: Kind, *fields: float | bytes) -> bytes:
    return _LAYOUTS[kind].pack(kind, *fields)


def unpack(packet: bytes) -> tuple[Kind, tuple[Any, ...]]:
    """The last of a TURN's fields is an iterator of its bursts' fields."""
    kind, layout = _BY_PREFIX.get(packet[:4], (None, None))
    if kind is _HELLO and (version := int.from_bytes(packet[4:8], "little")) != VERSION:
        raise WireError(f"the node speaks wire version {version}, the air version {VERSION}")
    if kind and layout:
        extra = len(packet) - layout.size
        if kind is _TURN and extra >= 0 and not extra % BURST.size:
            return kind, (*layout.unpack_from(packet)[1:], BURST.iter_unpack(packet[layout.size :]))
        if not extra:
            return kind, layout.unpack(packet)[1:]
    raise WireError(f"no message of {len(packet)} bytes starts with {packet[:4].hex(' ')}")


def text(field: bytes) -> str:
    return field.rstrip(b"\0").decode(errors="replace")


#: Less than the default `cell.lead_ms`, so that an end's last call is in time with any slot.
_MOST_LOOKAHEAD_SECONDS = 1.25e-3


def lookahead_seconds(config: Config) -> float:
    """In lockstep, a burst is late unless it starts this long after all that its sender heard."""
    return min(config.slot_seconds / 4, _MOST_LOOKAHEAD_SECONDS)


def check_window(window: Window, frame_samples: int) -> None:
    edges = [0, *chain(*window.spans), MAX_WINDOW_FRAMES * frame_samples]
    if not 1 <= len(window.spans) <= MAX_SPANS or edges != sorted(edges) or not edges[-2]:
        raise WireError(
            f"a window needs 1 to {MAX_SPANS} spans in order within {edges[-1]} samples,"
            f" not {window.spans}"
        )


@functools.lru_cache(maxsize=_SHAPES_KEPT)
def span_fields(spans: Spans, frame_samples: int) -> tuple[int, ...]:
    """Start and stop of each span, then zeros. The spans are checked."""
    check_window(Window(0, spans), frame_samples)
    return (*chain(*spans), *[0, 0] * (MAX_SPANS - len(spans)))


@functools.lru_cache(maxsize=_SHAPES_KEPT)
def spans_from(fields: tuple[int, ...], frame_samples: int) -> Spans:
    """The spans are checked."""
    spans = tuple(span for span in zip(fields[::2], fields[1::2], strict=True) if span[1])
    check_window(Window(0, spans), frame_samples)
    return spans


def shared_bytes(frame_samples: int) -> int:
    return (MAX_WINDOW_FRAMES + TRANSMIT_FRAMES) * frame_samples * np.dtype(np.complex64).itemsize


def map_areas(descriptor: int, frame_samples: int) -> tuple[Samples, Samples]:
    """The receive and transmit areas. They are unmapped when the last view of them goes."""
    samples = np.frombuffer(mmap.mmap(descriptor, shared_bytes(frame_samples)), np.complex64)
    split = MAX_WINDOW_FRAMES * frame_samples
    return samples[:split], samples[split:]
