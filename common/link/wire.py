"""The format of a block's payload. docs/link.md describes it.

In each session, offsets start at 2^32 - 4,096, burst numbers at 2^16 - 31, and credit at 4,096
bytes. In a stream, the length 65,535 with no packet marks a gap: it opens stream 0 if the sender
had used that stream in an earlier session. In an acknowledgement, a count above 65,535 is split by
a zero count of the other kind.

Every data record is answered by its stream's acknowledgement, which goes in every eighth block of
the next burst and in one spare block after its data. There is no retransmission timer: what was
sent before the last burst heard, and is not acknowledged, is lost. A sender with unacknowledged
bytes keeps asking, and one with no credit asks every 0.5 s.
"""

from itertools import accumulate
from struct import Struct, pack, unpack_from
from typing import NamedTuple

MIN_PAYLOAD_BYTES = 40
MAX_PAYLOAD_BYTES = 4096
MAX_MESSAGE_BYTES = 65_000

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
DATA_HEADER = Struct(">HI")  # tag, offset
_ACK = Struct(">HHIH")
DATA_HEADER_BYTES = DATA_HEADER.size
MIN_ACK_BYTES = _ACK.size + 4
_CREDIT_UNIT_BYTES = 64
_HALF = OFFSET_MODULUS // 2
_MAX_STEP = 0xFFFF


#: Acknowledgements still encoded, after the burst that brought them: each once, and in order.
Acks = dict[tuple[int | None, bytes], None]


class Records(NamedTuple):
    """What some blocks hold."""

    burst: int | None  #: the last block's
    runs: list[
        tuple[int, int, list[bytes]]
    ]  #: stream, offset, and the parts that follow from there
    acks: Acks


class Ack(NamedTuple):
    stream: int
    burst: int  #: the last of the peer's bursts that was heard
    offset: int  #: all before this has arrived
    credit_bytes: int  #: how far past `offset` the peer may send
    edges: list[int]  #: start, end... of later ranges that have arrived, counted from `offset`
    cut: bool = False  #: more ranges follow, for which there was no room


def unwrap(offset: int, near: int) -> int:
    """The offset nearest to `near` that has these low 32 bits."""
    return near + (offset - near + _HALF) % OFFSET_MODULUS - _HALF


def data_tag(stream: int) -> int:
    """That of a record with no bytes. Add the number that it has."""
    return DATA << 14 | stream << 12 | DATA_HEADER_BYTES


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


def records(bodies: list[bytes]) -> Records:
    """Each body is read up to its padding or a malformed record.

    Data that goes on where the record before it stopped joins that one's run.
    """
    runs: list[tuple[int, int, list[bytes]]] = []
    acks: Acks = {}
    burst = run_stream = run_end = None
    for body in bodies:
        start, size = BURST.size, len(body)
        if start <= size:
            (burst,) = BURST.unpack_from(body)
        while (first := start + DATA_HEADER_BYTES) <= size:
            tag, offset = DATA_HEADER.unpack_from(body, start)
            kind, stream, end = tag >> 14, tag >> 12 & 3, start + (tag & 0xFFF)
            if kind == DATA and first <= end <= size:
                if offset != run_end or stream != run_stream:
                    runs.append((stream, offset, []))
                runs[-1][2].append(body[first:end])
                run_stream, run_end = stream, offset + end - first
            elif kind >= ACK and start + _ACK.size <= end <= size:
                acks[burst, body[start:end]] = None
            else:
                break
            start = end
    return Records(burst, runs, acks)


def decode_ack(record: bytes) -> Ack:
    tag, burst, offset, credit = _ACK.unpack_from(record)
    steps = unpack_from(f">{(len(record) - _ACK.size) // 4 * 2}H", record, _ACK.size)
    edges = list(accumulate(steps))
    return Ack(
        tag >> 12 & 3, burst, offset, credit * _CREDIT_UNIT_BYTES, edges, tag >> 14 == CUT_ACK
    )
