"""The slot engine at an end. src/api/slot_end.h describes each kernel."""

from typing import Any

import numpy as np

from c_kernels.crc import CHECK_BYTES
from c_kernels.native import ffi, kernels, lib, pointer
from c_kernels.slot import (
    REPAIRS_A_BLOCK,
    TAG_BYTES,
    TAG_SLOTS,
    BurstBuffer,
    Hearing,
    Masks,
    sealed,
)

_MAX_ENTRIES: int = lib.MAX_ENTRIES
_DELIVERED: int = lib.DELIVERED
_FLOAT_BYTES = 4


class SoftBuffers:
    """All that has been heard of one stream's failed blocks, by their numbers. It takes at most
    `max_bytes`, or one block's worth if that is more."""

    def __init__(self, max_bytes: int) -> None:
        self._struct = ffi.new("soft_buffers_t *")
        self._capacity = 0
        self._wanted_values = max_bytes // _FLOAT_BYTES

    @property
    def bytes(self) -> int:
        """Those in use."""
        return int(self._struct.count * self._struct.size * _FLOAT_BYTES)

    def drop_before(self, number: int) -> None:
        kernels.drop_soft_buffers(self._struct, number)

    def fitting(self, codeword_bits: int) -> Any:
        """The C structure, with room for such a codeword."""
        if codeword_bits > self._capacity:
            self._capacity = max(codeword_bits, self._wanted_values)
            values = np.empty(self._capacity, np.float32)
            self._values = pointer(values, np.float32, values.shape, out=True)
            self._struct = ffi.new("soft_buffers_t *", (self._values, self._capacity))
        return self._struct


class EndEngine:
    """Seals an end's blocks, and keeps them for as long as a tag can name them in an XOR."""

    def __init__(self, own: int, max_rows: int) -> None:
        self._own = own
        self._blocks = BurstBuffer(np.uint8, max_rows, per_bit=REPAIRS_A_BLOCK / 8)
        self._bytes = ffi.buffer(self._blocks.holding(0))
        self._heard: Hearing | None = None
        self.forget()

    def forget(self) -> None:
        self._kept: dict[int, Any] = {}  # What `sent` points to.
        #: It has the last burst's `tried`, `failed`, `repairs`, `repaired` and `orphaned`.
        self.struct = ffi.new("end_t *", {"own": self._own, "blocks": self._blocks.holding(0)})
        self._sent, self._fates = self.struct.sent, ffi.buffer(self.struct.fates)

    def seal(self, payloads: list[bytes], masks: Masks) -> bytes:
        """All of a slot's blocks for the relay, end to end, with their checks."""
        index, count = masks.slot % TAG_SLOTS, len(payloads)
        blocks = self._kept[index] = sealed(payloads, self._own, masks)
        self._sent[index] = blocks, masks.slot, count, len(blocks) // count
        sent: bytes = ffi.buffer(blocks)[:]
        return sent

    def receive(
        self,
        heard: Hearing,
        masks: Masks,
        transmissions: bytes,
        numbers: list[int],
        soft: SoftBuffers,
    ) -> dict[int, bytes | None]:
        """The payloads of the blocks that have come, or None for those with none of the far end's.

        Each entry of the burst has a byte in `transmissions`, and its block's number or else -1.
        """
        if heard is not self._heard:
            self._bind(heard)
        entries = len(numbers)
        if entries != len(transmissions) or entries > _MAX_ENTRIES:
            raise ValueError(f"{entries} numbers are too many, or lack a transmission each")
        buffers = soft.fitting(self._codeword_bits)
        kernels.receive_slot(
            heard.struct, self.struct, buffers, (masks,), transmissions, numbers, entries
        )
        blocks, size = self._bytes, self._block_bytes
        return {
            numbers[entry]: blocks[entry * size + TAG_BYTES : (entry + 1) * size - CHECK_BYTES]
            if fate == _DELIVERED
            else None
            for entry, fate in enumerate(self._fates[:entries])
            if fate
        }

    def _bind(self, heard: Hearing) -> None:
        places, size, _, _, codeword = heard.data
        if places and size < TAG_BYTES + CHECK_BYTES:
            raise ValueError(f"a block of {size} bytes has no room for a tag and a check")
        self._blocks.holding(places * REPAIRS_A_BLOCK * size)
        self._heard, self._block_bytes, self._codeword_bits = heard, size, codeword.bits
