"""Whose block is it? The masks on the linear CRC, and the tag that the relay puts before a block.

A linear CRC alone passes silence, and passes one sender's block as an XOR. So each block's CRC is
offset by a mask that depends on its sender, its frame and its place in the burst. The XOR of two
blocks has the XOR of their masks, and every case differs from every other.
"""

import struct
from enum import IntEnum
from functools import cache, lru_cache
from hashlib import blake2b
from typing import NamedTuple

from common.control.messages import Role

TAG_BYTES = 3
MAX_BLOCKS = 1 << 10
#: A tag can name a frame this far back, so an end node keeps what it sent for as long.
MAX_AGE_FRAMES = 255


class Ends(IntEnum):
    """A set of end nodes: those whose blocks are in an XOR, or those that a burst is for."""

    NEITHER = 0
    BASESTATION = 1
    UE = 2
    BOTH = 3


@cache
def ends_among(roles: tuple[Role, ...]) -> Ends:
    basestation = Ends.BASESTATION if Role.BASESTATION in roles else Ends.NEITHER
    return Ends(basestation | (Ends.UE if Role.UE in roles else Ends.NEITHER))


def _with_xor(padding: int, basestation: int, ue: int) -> tuple[int, int, int, int]:
    return padding, basestation, ue, basestation ^ ue


# The three lowest bits of a mask name its kind, so no two kinds of block ever share a mask.
_KINDS = (4, 1, 2)
_STEPS = (0x2545F498, 0x9E3779B8, 0x85EBCA68)
_BY_POSITION = [
    _with_xor(*(position * step & 0xFFFFFFFF for step in _STEPS)) for position in range(MAX_BLOCKS)
]


class Masks(NamedTuple):
    """Those of one frame, by whose data a block holds. NEITHER marks the relay's padding."""

    keys: tuple[int, int, int, int]

    def at(self, ends: int, position: int) -> int:
        return self.keys[ends] ^ _BY_POSITION[position][ends]

    def of(self, ends: int, blocks: int) -> list[int]:
        key = self.keys[ends]
        return [key ^ offsets[ends] for offsets in _BY_POSITION[:blocks]]


@lru_cache(maxsize=16)
def masks_of(epoch: int, frame: int) -> Masks:
    digest = blake2b(struct.pack(">HI", epoch, frame & 0xFFFFFFFF), digest_size=12).digest()
    words = struct.unpack(">3I", digest)
    return Masks(_with_xor(*[word & ~7 | kind for word, kind in zip(words, _KINDS, strict=True)]))


class Tag(NamedTuple):
    """What a broadcast block holds. A damaged tag selects the wrong mask, and fails the CRC."""

    ends: int
    age_frames: int
    position: int

    def pack(self) -> bytes:
        return (self.ends << 18 | self.position << 8 | self.age_frames).to_bytes(TAG_BYTES)

    @classmethod
    def unpack(cls, data: bytes) -> "Tag":
        word = int.from_bytes(data)
        return cls(word >> 18 & 3, word & 0xFF, word >> 8 & MAX_BLOCKS - 1)
