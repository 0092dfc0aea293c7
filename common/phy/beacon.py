"""The base station's beacon: the frame's number, and whose the next few frames are."""

import struct
from typing import NamedTuple

import numpy as np

from c_kernels.native import Bytes
from common.control.messages import PROTOCOL_VERSION
from common.fec.blocks import CHECK_BYTES, crc_residues, seal_blocks
from common.phy.mcs import parse_mcs
from common.phy.waveform import Shape

FRAME_NUMBERS = 1 << 32
_MASK = np.array([0x706E6300 + PROTOCOL_VERSION], np.uint32)


class Beacon(NamedTuple):
    epoch: int
    frame: int
    plans: tuple[int, ...]  # For the frames that follow this one.


class BeaconFormat:
    def __init__(self, plans: int) -> None:
        self._fields = struct.Struct(f">HI{plans}H{CHECK_BYTES}x")
        self.shape = Shape.of(parse_mcs("bpsk-1/3"), 1, self._fields.size)
        self._block = np.zeros((1, self._fields.size), np.uint8)

    def pack(self, beacon: Beacon) -> Bytes:
        self._fields.pack_into(self._block.data, 0, beacon.epoch, beacon.frame, *beacon.plans)
        seal_blocks(self._block, _MASK)
        return self._block

    def unpack(self, block: Bytes) -> Beacon | None:
        if crc_residues(block)[0] != _MASK[0]:
            return None
        epoch, frame, *plans = self._fields.unpack(block.tobytes())
        return Beacon(epoch, frame, tuple(plans))
