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
from common.phy.receiver import BurstReceiver
from common.phy.transmitter import BurstTransmitter
from common.phy.waveform import BEACON, Shape, Signature

FRAME_NUMBERS = 1 << 32
#: A search looks at one frame in this many, which bounds its cost whatever is on the air.
SEARCH_EVERY_FRAMES = 5
_MASKS = [0x706E6300 + PROTOCOL_VERSION]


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
    return struct.Struct(f">HI{plans}H{CHECK_BYTES}x")


def beacon_shape(plans: int) -> Shape:
    return Shape.of(parse_mcs("bpsk-1/3"), 1, _fields(plans).size)


class BeaconWriter:
    def __init__(self, plans: int, signature: Signature = BEACON) -> None:
        self._fields, shape = _fields(plans), beacon_shape(plans)
        self._burst = BurstTransmitter(signature, shape.data_symbols).prepare((signature,), shape)

    def write(self, beacon: Beacon, frequency: float = 0.0) -> Samples:
        self._fields.pack_into(
            self._burst.blocks.data, 0, beacon.epoch, beacon.frame, *beacon.plans
        )
        self._burst.seal(_MASKS)
        return self._burst.modulate(frequency)


class BeaconReader:
    def __init__(self, plans: int, signature: Signature = BEACON) -> None:
        self._fields, shape = _fields(plans), beacon_shape(plans)
        self._burst = BurstReceiver(shape.data_symbols).prepare((signature,), shape)

    def read(self, samples: Samples, due: int, frequency: float) -> tuple[Estimate, Beacon] | None:
        (arrival,) = self._burst.hear(samples, due, frequency)
        if arrival is None or (coder := self._burst.decode(0)).residues() != _MASKS:
            return None
        fields = self._fields.unpack(coder.blocks.data)
        return arrival, Beacon(fields[0], fields[1], fields[2:])
