"""Whose block is it? The masks on the linear CRC, and the tag that the relay puts before a block.

A linear CRC alone passes silence, and passes one sender's block as an XOR. So each block's CRC is
offset by a mask that depends on its sender, its frame and its place in the burst. The XOR of two
blocks has the XOR of their masks, and every case differs from every other.
"""

import struct
from enum import IntFlag
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

TAG_BYTES = 3
MAX_BLOCKS = 1 << 10
#: A tag can name a frame this far back, so an end node keeps what it sent for as long.
MAX_AGE_FRAMES = 255

Masks = NDArray[np.uint32]


class Ends(IntFlag):
    """A set of end nodes: those whose blocks are in an XOR, or those that a burst is for."""

    NEITHER = 0
    BASESTATION = 1
    UE = 2
    BOTH = 3


# The three lowest bits of a mask name its kind, so no two kinds of block ever share a mask.
_KINDS = (4, 1, 2)
_STEPS = np.outer(
    np.array([0x2545F498, 0x9E3779B8, 0x85EBCA68], np.uint32),
    np.arange(MAX_BLOCKS, dtype=np.uint32),
)


@lru_cache(maxsize=16)
def masks_of(epoch: int, frame: int, blocks: int) -> Masks:
    """masks[ends, position]. Those of NEITHER mark the relay's padding."""
    digest = blake2b(struct.pack(">HI", epoch, frame & 0xFFFFFFFF), digest_size=12).digest()
    words = struct.unpack(">3I", digest)
    bases = np.array(
        [[word & ~7 | kind] for word, kind in zip(words, _KINDS, strict=True)], np.uint32
    )
    masks = np.empty((4, blocks), np.uint32)
    np.add(_STEPS[:, :blocks], bases, out=masks[:3])
    np.bitwise_xor(masks[1], masks[2], out=masks[3])
    return masks


class Tag(NamedTuple):
    """What a broadcast block holds. A damaged tag selects the wrong mask, and fails the CRC."""

    ends: int
    age_frames: int
    position: int

    def pack(self) -> bytes:
        return (self.ends << 22 | self.position << 8 | self.age_frames).to_bytes(TAG_BYTES)

    @classmethod
    def unpack(cls, data: bytes) -> "Tag":
        word = int.from_bytes(data)
        return cls(word >> 22, word & 0xFF, word >> 8 & 0x3FFF)
