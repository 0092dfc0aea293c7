"""Whose block is it? The masks on the linear CRC, and the tag that goes before a block to an end.

A linear CRC alone passes silence, and passes one sender's block as an XOR. So each block's CRC is
offset by a mask that depends on its cell, its UE, its sender, its slot and its position. The XOR of
two blocks has the XOR of their masks, and every case differs from every other.
"""

import struct
from enum import IntEnum
from functools import cache, lru_cache
from hashlib import blake2b

from c_kernels.native import ffi, lib
from c_kernels.slot import MAX_BLOCKS as MAX_BLOCKS
from c_kernels.slot import TAG_BYTES as TAG_BYTES
from c_kernels.slot import TAG_SLOTS, sealed
from c_kernels.slot import Masks as Masks
from common.mac.plan import Role

#: A tag names a slot modulo TAG_SLOTS, so a block is given up well before it is so old.
MAX_AGE_SLOTS = TAG_SLOTS - 16
#: The three lowest bits of a mask name its kind, so no two kinds of block ever share a mask: a
#: control field, the base station's block and the UE's.
_KINDS = (4, 1, 2)
_WORD = 0xFFFFFFFF


class Ends(IntEnum):
    """A set of end nodes: those whose blocks are in an XOR, or those that a burst is for."""

    NEITHER = lib.NEITHER
    BASESTATION = lib.BASESTATION
    UE = lib.UE
    BOTH = lib.BOTH


@cache
def ends_among(roles: tuple[Role, ...]) -> Ends:
    basestation = Ends.BASESTATION if Role.BASESTATION in roles else Ends.NEITHER
    return Ends(basestation | (Ends.UE if Role.UE in roles else Ends.NEITHER))


def link_masks(cell_id: int, ue: str, epoch: int, slot: int, first_position: int = 0) -> Masks:
    """Those of a live cell's bursts for one UE."""
    control, basestation, user = _link_keys(cell_id, ue, epoch)
    return Masks(control, basestation, user, slot & _WORD, first_position)


def masks_of(epoch: int, frame: int) -> Masks:
    """Those of air formats 1 and 2, and of a burst outside any cell. The frame is in the keys."""
    return Masks(*_keys(struct.pack(">HI", epoch, frame & _WORD)))


def tagged_blocks(payloads: list[bytes], end: int, masks: Masks) -> bytes:
    """For a hop straight to the far end: each with its tag and its check, end to end."""
    return bytes(ffi.buffer(sealed(payloads, end, masks, TAG_BYTES))) if payloads else b""


@lru_cache(maxsize=1024)
def _link_keys(cell_id: int, ue: str, epoch: int) -> tuple[int, ...]:
    return _keys(struct.pack(">HI", epoch, cell_id) + ue.encode())


def _keys(identity: bytes) -> tuple[int, ...]:
    words = struct.unpack(">3I", blake2b(identity, digest_size=12).digest())
    return tuple(word & ~7 | kind for word, kind in zip(words, _KINDS, strict=True))
