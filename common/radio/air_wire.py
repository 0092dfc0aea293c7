"""What a node and the virtual air say to each other. docs/air.md describes it for other programs.

Each message is one packet on a Unix SOCK_SEQPACKET socket, and starts with its 32-bit kind.
Samples lie in shared memory: the receive area, then the transmit area.
"""

import functools
import mmap
import struct
from enum import IntEnum
from itertools import chain
from typing import Any

import numpy as np

from c_kernels.native import Samples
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
_WINDOW = struct.Struct(f"<IIqq{2 * MAX_SPANS}I")  # serial, origin, stamp_ns, spans
_ANSWER = struct.Struct("<IIqqQ")  # serial, now, now_ns, bursts taken
_LAYOUTS = {
    Kind.HELLO: struct.Struct("<IIdQ32s"),  # version, sample rate, frame samples, name
    Kind.RECEIVE: _WINDOW,
    Kind.TRANSMIT: struct.Struct("<I" + BURST.format[1:]),
    Kind.GAINS: struct.Struct("<I4xdd"),  # tx_gain_db, rx_gain_db
    Kind.REFUSED: struct.Struct(f"<I{MAX_MESSAGE_BYTES - 4}s"),  # reason
    Kind.WELCOME: _ANSWER,
    Kind.SAMPLES: _ANSWER,
    Kind.LOST: _ANSWER,
    Kind.EVENT: struct.Struct("<IIq"),  # code, time
    Kind.TURN: _WINDOW,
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
