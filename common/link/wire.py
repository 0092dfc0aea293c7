"""The format of a block's payload. docs/link.md describes it."""

from hashlib import blake2b
from itertools import accumulate
from struct import Struct, pack, unpack_from
from typing import NamedTuple

MIN_PAYLOAD_BYTES = 40
MAX_PAYLOAD_BYTES = 4096
MAX_MESSAGE_BYTES = 65_000

CHECK_BYTES = 4
BURST = Struct(">H")
BURST_MODULUS = 1 << 16
OFFSET_MODULUS = 1 << 32
# Both counters start just short of wrapping, so that every session exercises the wrap.
FIRST_BURST = BURST_MODULUS - 32
FIRST_OFFSET = OFFSET_MODULUS - 4096
#: What a stream may send before the first acknowledgement grants it more.
FIRST_CREDIT_BYTES = 4096

#: In a stream, each packet follows its length. One length stands for a gap instead.
LENGTH = Struct(">H")
GAP_LENGTH = 0xFFFF

STREAMS = 4
PADDING, DATA, ACK, CUT_ACK = range(4)
_DATA = Struct(">HI")
_ACK = Struct(">HHIH")
DATA_HEADER_BYTES = _DATA.size
MIN_ACK_BYTES = _ACK.size + 4
_CREDIT_UNIT_BYTES = 64
_HALF = OFFSET_MODULUS // 2
_MAX_STEP = 0xFFFF


#: Stream, offset, bytes. A plain tuple is several times quicker to make than a named one.
Data = tuple[int, int, bytes]


class Ack(NamedTuple):
    stream: int
    burst: int  #: the last of the peer's bursts that was heard
    offset: int  #: all before this has arrived
    credit_bytes: int  #: how far past `offset` the peer may send
    edges: list[int]  #: start, end... of later ranges that have arrived, counted from `offset`
    cut: bool = False  #: more ranges follow, for which there was no room


class Seal:
    """A check that shares no structure with the CRC, and that only one session's blocks pass."""

    def __init__(self, context: bytes = b"") -> None:
        self._hash = blake2b(b"pncb-link-1" + context, digest_size=CHECK_BYTES)

    def close(self, body: bytes | bytearray) -> bytes:
        state = self._hash.copy()
        state.update(body)
        return state.digest() + body

    def open(self, payload: bytes) -> bytes | None:
        body = payload[CHECK_BYTES:]
        state = self._hash.copy()
        state.update(body)
        return body if state.digest() == payload[:CHECK_BYTES] else None


def unwrap(offset: int, near: int) -> int:
    """The offset nearest to `near` that has these low 32 bits."""
    return near + (offset - near + _HALF) % OFFSET_MODULUS - _HALF


def data_header(stream: int, offset: int, size: int) -> bytes:
    return _DATA.pack(DATA << 14 | stream << 12 | DATA_HEADER_BYTES + size, offset % OFFSET_MODULUS)


def encode_ack(ack: Ack, room: int) -> bytes:
    """At most `room` bytes, which is at least MIN_ACK_BYTES: the last ranges give way."""
    most = (room - _ACK.size) // 4 * 2
    steps: list[int] = []
    position = 0
    for edge in ack.edges[: most + 1]:
        whole, rest = divmod(edge - position, _MAX_STEP)
        steps += [_MAX_STEP, 0] * whole + [rest]
        position = edge
    kind = CUT_ACK if len(steps) > most else ACK
    del steps[most:]
    tag = kind << 14 | ack.stream << 12 | _ACK.size + 2 * len(steps)
    credit = ack.credit_bytes // _CREDIT_UNIT_BYTES
    header = _ACK.pack(tag, ack.burst, ack.offset % OFFSET_MODULUS, credit)
    return header + pack(f">{len(steps)}H", *steps)


def records(body: bytes) -> tuple[list[Data], list[bytes]]:
    """The data, and the acknowledgements still encoded, up to the padding or a malformed record."""
    data, acks = [], []
    start, size = BURST.size, len(body)
    while start + DATA_HEADER_BYTES <= size:
        tag, offset = _DATA.unpack_from(body, start)
        kind, end = tag >> 14, start + (tag & 0xFFF)
        if kind == DATA and start + DATA_HEADER_BYTES <= end <= size:
            data.append((tag >> 12 & 3, offset, body[start + DATA_HEADER_BYTES : end]))
        elif kind >= ACK and start + _ACK.size <= end <= size:
            acks.append(body[start:end])
        else:
            break
        start = end
    return data, acks


def decode_ack(record: bytes) -> Ack:
    tag, burst, offset, credit = _ACK.unpack_from(record)
    steps = unpack_from(f">{(len(record) - _ACK.size) // 4 * 2}H", record, _ACK.size)
    edges = list(accumulate(steps))
    return Ack(
        tag >> 12 & 3, burst, offset, credit * _CREDIT_UNIT_BYTES, edges, tag >> 14 == CUT_ACK
    )
