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

from c_kernels.tags import TAG_BYTES as TAG_BYTES
from common.mac.plan import Role

MAX_BLOCKS = 1 << 10
#: A tag names a frame modulo this, so a block is given up well before it is so old.
_TAG_FRAMES = 1 << 9
MAX_AGE_FRAMES = _TAG_FRAMES - 16
_PLACE_BITS = 20
#: By Ends: the factor that puts a place into their halves of a tag.
_HALVES = (0, 1 << _PLACE_BITS, 1, (1 << _PLACE_BITS) + 1)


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


def _with_xor(control: int, basestation: int, ue: int) -> tuple[int, int, int, int]:
    return control, basestation, ue, basestation ^ ue


# The three lowest bits of a mask name its kind, so no two kinds of block ever share a mask.
_KINDS = (4, 1, 2)
_STEPS = (0x2545F498, 0x9E3779B8, 0x85EBCA68)
#: By how much the base station's and the UE's masks change from one position to the next.
MASK_STEPS = _STEPS[1:]
_BY_POSITION = [
    _with_xor(*(position * step & 0xFFFFFFFF for step in _STEPS)) for position in range(MAX_BLOCKS)
]


class Masks(NamedTuple):
    """Those of one frame, by whose data a block holds. NEITHER marks a control field."""

    keys: tuple[int, int, int, int]
    first_position: int = 0

    @property
    def control(self) -> int:
        return self.keys[0]

    def at(self, ends: int, index: int) -> int:
        return self.keys[ends] ^ _BY_POSITION[self.first_position + index][ends]

    def of(self, ends: int, blocks: int) -> list[int]:
        key, first = self.keys[ends], self.first_position
        return [key ^ offsets[ends] for offsets in _BY_POSITION[first : first + blocks]]


@lru_cache(maxsize=64)
def masks_of(epoch: int, frame: int) -> Masks:
    digest = blake2b(struct.pack(">HI", epoch, frame & 0xFFFFFFFF), digest_size=12).digest()
    first, second, third = struct.unpack(">3I", digest)
    control, basestation, ue = _KINDS
    return Masks(_with_xor(first & ~7 | control, second & ~7 | basestation, third & ~7 | ue))


#: The frame in which an end sent a block, and its position among that end's blocks.
Place = tuple[int, int]


def tagged(ends: int, frame: int, position: int, blocks: bytes, block_bytes: int) -> list[bytes]:
    """Blocks that were sent in a row from that position on, each after a tag that says so.

    Each end has its own half of a tag, so two blocks' tags XOR as they do.
    """
    first, halves = (_TAG_FRAMES + frame % _TAG_FRAMES) * MAX_BLOCKS + position, _HALVES[ends]
    return [
        (half * halves).to_bytes(TAG_BYTES) + blocks[start : start + block_bytes]
        for half, start in enumerate(range(0, len(blocks), block_bytes), first)
    ]


def read_tag(tag: int, now: int) -> dict[int, Place]:
    """By end. A damaged tag selects the wrong mask, and so fails the CRC."""
    places = {}
    for end, half in enumerate(divmod(tag, 1 << _PLACE_BITS), 1):
        frame, position = divmod(half, MAX_BLOCKS)
        if frame >= _TAG_FRAMES:
            places[end] = now - (now - frame) % _TAG_FRAMES, position
    return places
