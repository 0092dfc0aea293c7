"""The beacon: the frame's number, and whose the next few frames are.

The base station opens each frame with one. A relay may repeat it at the frame's end, for a UE that
cannot hear the base station.
"""

import struct
from typing import NamedTuple

from c_kernels.native import Samples
from c_kernels.ofdm import Estimate
from common.fec.blocks import CHECK_BYTES
from common.fec.mcs import parse_mcs
from common.mac.plan import PROTOCOL_VERSION
from common.phy.receiver import FieldReader
from common.phy.transmitter import FieldWriter
from common.phy.waveform import BEACON, Shape, Signature

FRAME_NUMBERS = 1 << 32
#: A search looks at one frame in this many, which bounds its cost whatever is on the air.
SEARCH_EVERY_FRAMES = 5
_MASK = 0x706E6300 + PROTOCOL_VERSION


class Beacon(NamedTuple):
    epoch: int
    frame: int
    plans: tuple[int, ...]  # For the frames that follow this one.


def repeated(beacon: Beacon, relay: int, slot: int) -> Beacon:
    """A relay cannot know the last plan yet. In its place it says who it is, and where."""
    return beacon._replace(plans=(*beacon.plans[:-1], relay << 8 | slot))


def unrepeated(beacon: Beacon) -> tuple[Beacon, int, int]:
    """With the relay's number and the slot."""
    return beacon._replace(plans=beacon.plans[:-1]), *divmod(beacon.plans[-1], 1 << 8)


def _fields(plans: int) -> struct.Struct:
    return struct.Struct(f">HI{plans}H")


def beacon_shape(plans: int) -> Shape:
    return Shape.of(parse_mcs("bpsk-1/3"), 1, _fields(plans).size + CHECK_BYTES)


class BeaconWriter:
    def __init__(self, plans: int, signature: Signature = BEACON) -> None:
        self._fields, self._burst = _fields(plans), FieldWriter(signature, beacon_shape(plans))

    def write(self, beacon: Beacon, frequency: float = 0.0) -> Samples:
        payload = self._fields.pack(beacon.epoch, beacon.frame, *beacon.plans)
        return self._burst.write(payload, _MASK, frequency)


class BeaconReader:
    def __init__(self, plans: int, signature: Signature = BEACON) -> None:
        self._fields, self._burst = _fields(plans), FieldReader(signature, beacon_shape(plans))

    def read(self, samples: Samples, due: int, frequency: float) -> tuple[Estimate, Beacon] | None:
        if not (read := self._burst.read(samples, due, frequency, _MASK)):
            return None
        fields = self._fields.unpack(read[1])
        return read[0], Beacon(fields[0], fields[1], fields[2:])
