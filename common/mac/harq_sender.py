"""The sending half of hybrid ARQ, on the hops to one end or both.

A block is kept until every end that it is for has it, so a lost broadcast costs only another
broadcast. c_kernels/src/harq_sender.c keeps the books.
"""

from typing import NamedTuple

from c_kernels.native import Bytes, ffi, kernels, lib
from common.mac.blocks import MAX_AGE_SLOTS
from common.mac.control import Advice, Feedback, Header


class Capacity(NamedTuple):
    """What one hop of a slot can take."""

    receivers: int  # As Ends.
    places: int
    entries: int
    block_bytes: int  # With the tag.


class Uplink(NamedTuple):
    """A burst that the relay has decoded, and how much of it there is room for."""

    senders: int  # As Ends.
    first_position: int
    shared_places: int  # So many of its first places were used by every sender.
    sparse: list[int]  # So many of the base station's first blocks are, and of the UE's.
    most_queued: int  # Bulk blocks are declined once so many wait;
    few_queued: int  # and halves of a collision, if so many did before this burst.
    block_bytes: int  # With the tag.


#: What a hop is to carry: its blocks end to end, the transmission of each, and the header that
#: names them, which is good until the next turn.
Load = tuple[bytes, bytes, Header]


class HarqSender:
    def __init__(self, first_slot: int, patience_turns: int) -> None:
        """A *turn* is one of this UE's slots. After so many with no feedback, a block is lost."""
        state = kernels.harq_sender_new(first_slot, patience_turns, MAX_AGE_SLOTS)
        self._state = ffi.gc(state, kernels.harq_sender_free)
        #: After a turn: the blocks that still wait for their first transmission to the base
        #: station, and to the UE.
        self.unsent = state.unsent
        self._loads = [
            (load, ffi.addressof(load, "header"), load.header.transmissions) for load in state.loads
        ]

    def free_places(self, hop: Capacity, window: int) -> int:
        """How many new blocks the next burst to one end could take beside its repairs."""
        places: int = kernels.harq_free_places(self._state, (hop,), window)
        return places

    def add(self, blocks: bytes, block_bytes: int, receivers: int, sparse: int, slot: int) -> None:
        """Tagged blocks, end to end. So many of the first are `sparse`, and pass the queue."""
        count = len(blocks) // block_bytes
        kernels.harq_add(self._state, blocks, count, block_bytes, receivers, sparse, slot)

    def forward(
        self, uplink: Uplink, rows: Bytes, holds: list[int], advice: Advice, slot: int
    ) -> int:
        """Add each row for the ends whose data it does not hold, and note that in the receipts of
        both ends' `advice`. Returns how many there was no room for."""
        blocks, count = ffi.from_buffer(rows), len(holds)
        if len(blocks) < count * uplink.block_bytes:
            raise ValueError(f"{len(blocks)} bytes are not {count} blocks")
        declined: int = kernels.harq_forward(
            self._state, advice, (uplink,), blocks, holds, count, slot
        )
        return declined

    def on_feedback(self, end: int, feedback: Feedback, listened_slot: int) -> None:
        kernels.harq_on_feedback(self._state, end, feedback, listened_slot)

    def take(self, hops: list[Capacity], window: int, slot: int) -> list[Load]:
        """Every turn must be taken, as feedback counts in them."""
        if len(hops) > lib.HARQ_MAX_HOPS:
            raise ValueError(f"a turn has at most {lib.HARQ_MAX_HOPS} hops")
        kernels.harq_take(self._state, hops, len(hops), window, slot)
        loads = []
        for hop, (load, header, transmissions) in zip(hops, self._loads, strict=False):
            used = load.used
            blocks = ffi.unpack(load.blocks, used * hop.block_bytes)
            loads.append((blocks, ffi.unpack(transmissions, used), header))
        return loads
