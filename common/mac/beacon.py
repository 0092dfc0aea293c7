"""The beacon: the frame's number, and the grants of the next few slots.

The base station opens each frame with one. A relay may repeat it at the frame's end, for a UE that
cannot hear the base station.
"""

import struct
from typing import NamedTuple

from c_kernels.native import Floats, Samples
from c_kernels.ofdm import Estimate
from common.fec.blocks import CHECK_BYTES
from common.fec.mcs import Mcs, parse_mcs
from common.mac.grants import GrantFormat, Grants
from common.mac.plan import MAX_REPEATS, PROTOCOL_VERSION
from common.phy.numerology import Numerology
from common.phy.receiver import FieldReader
from common.phy.transmitter import FieldWriter
from common.phy.waveform import BEACON, Shape, Signature

FRAME_NUMBERS = 1 << 32
#: A search looks at one frame in this many, which bounds its cost whatever is on the air.
SEARCH_EVERY_FRAMES = 5
_MASK = 0x706E6300 + PROTOCOL_VERSION
_HEAD = struct.Struct(">HIB")
#: The second is for a beacon that would otherwise take much of its frame.
STURDY_RATE, BRIEF_RATE = parse_mcs("bpsk-1/3"), parse_mcs("qpsk-1/4")


class Beacon(NamedTuple):
    epoch: int
    frame: int
    #: Those of each grant period, from the first that an end can still prepare for.
    grants: tuple[Grants, ...]
    #: In a repeat: the relay's number in the cell file, and which of the frame's repeats this is.
    relay: int = 0
    place: int = 0


def beacon_shape(grants: GrantFormat, numerology: Numerology, mcs: Mcs = STURDY_RATE) -> Shape:
    """It fills its last symbol, with a lower code rate."""
    size_bytes = _HEAD.size + grants.size + CHECK_BYTES
    shape = Shape.of(mcs, 1, size_bytes, numerology=numerology)
    return shape._replace(block_symbols=numerology.rows_within(1, shape.burst_samples(1)))


def _mask_of(numerology: Numerology) -> int:
    return _MASK ^ numerology.cell_id << 16


class BeaconWriter:
    def __init__(self, shape: Shape, grants: GrantFormat, signature: Signature = BEACON) -> None:
        self._grants, self._mask = grants, _mask_of(shape.numerology)
        self._burst = FieldWriter(signature, shape)

    def write(self, beacon: Beacon, frequency: float = 0.0) -> Samples:
        head = _HEAD.pack(beacon.epoch, beacon.frame, beacon.relay * MAX_REPEATS + beacon.place)
        return self._burst.write(head + self._grants.pack(beacon.grants), self._mask, frequency)


class BeaconReader:
    def __init__(self, shape: Shape, grants: GrantFormat, signature: Signature = BEACON) -> None:
        self._grants, self._mask = grants, _mask_of(shape.numerology)
        self._burst = FieldReader(signature, shape)
        #: Of the last that was read: [moments, data tones].
        self.tone_snrs: Floats = self._burst.tone_snrs

    def read(self, samples: Samples, due: int, frequency: float) -> tuple[Estimate, Beacon] | None:
        if not (read := self._burst.read(samples, due, frequency, self._mask)):
            return None
        arrival, payload = read
        epoch, frame, sender = _HEAD.unpack_from(payload)
        grants = self._grants.unpack(payload[_HEAD.size :])
        return arrival, Beacon(epoch, frame, grants, *divmod(sender, MAX_REPEATS))
