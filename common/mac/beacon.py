"""The beacon: the frame's number, and the grants of the next few slots.

The base station opens each frame with one. A relay may repeat it at the frame's end, for a UE that
cannot hear the base station.
"""

import struct
from typing import NamedTuple

from c_kernels.native import Samples
from c_kernels.ofdm import Estimate
from common.fec.blocks import CHECK_BYTES
from common.fec.mcs import parse_mcs
from common.mac.plan import MAX_REPEATS, PLAN_BITS, PLAN_NUMBERS, PROTOCOL_VERSION
from common.phy.numerology import Numerology
from common.phy.receiver import FieldReader
from common.phy.transmitter import FieldWriter
from common.phy.waveform import BEACON, Shape, Signature

FRAME_NUMBERS = 1 << 32
#: A search looks at one frame in this many, which bounds its cost whatever is on the air.
SEARCH_EVERY_FRAMES = 5
_MASK = 0x706E6300 + PROTOCOL_VERSION
_HEAD = struct.Struct(">HI")


class Beacon(NamedTuple):
    epoch: int
    frame: int
    #: A plan's number for each slot, from the first that an end can still prepare for.
    grants: tuple[int, ...]


def repeated(beacon: Beacon, relay: int, place: int) -> Beacon:
    """A hidden UE can do without the last grant. There the relay says who it is, and which of the
    frame's repeats this is."""
    return beacon._replace(grants=(*beacon.grants[:-1], relay * MAX_REPEATS + place))


def unrepeated(beacon: Beacon) -> tuple[Beacon, int, int]:
    """With the relay's number and the place."""
    return beacon._replace(grants=beacon.grants[:-1]), *divmod(beacon.grants[-1], MAX_REPEATS)


def _grant_bytes(grants: int) -> int:
    return -(-grants * PLAN_BITS // 8)


def beacon_shape(grants: int, numerology: Numerology) -> Shape:
    """It fills its last symbol, with a lower code rate."""
    size_bytes = _HEAD.size + _grant_bytes(grants) + CHECK_BYTES
    shape = Shape.of(parse_mcs("bpsk-1/3"), 1, size_bytes, numerology=numerology)
    return shape._replace(block_symbols=numerology.rows_within(1, shape.burst_samples(1)))


class BeaconWriter:
    def __init__(self, shape: Shape, signature: Signature = BEACON) -> None:
        self._burst = FieldWriter(signature, shape)

    def write(self, beacon: Beacon, frequency: float = 0.0) -> Samples:
        packed = sum([plan << PLAN_BITS * n for n, plan in enumerate(beacon.grants)])
        grants = packed.to_bytes(_grant_bytes(len(beacon.grants)), "little")
        return self._burst.write(_HEAD.pack(beacon.epoch, beacon.frame) + grants, _MASK, frequency)


class BeaconReader:
    def __init__(self, shape: Shape, grants: int, signature: Signature = BEACON) -> None:
        self._shifts = range(0, grants * PLAN_BITS, PLAN_BITS)
        self._burst = FieldReader(signature, shape)

    def read(self, samples: Samples, due: int, frequency: float) -> tuple[Estimate, Beacon] | None:
        if not (read := self._burst.read(samples, due, frequency, _MASK)):
            return None
        arrival, payload = read
        epoch, frame = _HEAD.unpack_from(payload)
        packed = int.from_bytes(payload[_HEAD.size :], "little")
        grants = tuple([(packed >> shift) % PLAN_NUMBERS for shift in self._shifts])
        return arrival, Beacon(epoch, frame, grants)
