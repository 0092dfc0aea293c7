"""How an end gets the far end's payloads out of a burst from the relay, or from that end."""

from c_kernels.slot_end import EndEngine, SoftBuffers
from common.mac.blocks import Ends, Masks
from common.phy.receiver import Incoming

#: `good` and `failed` count blocks by their first decoding, and `repaired` those that a later one
#: saved. An `orphaned` block was an XOR with one that this end no longer has.
COUNTS = ("good", "failed", "repaired", "orphaned")
#: Of one burst: its blocks, those that failed, its repairs, and the blocks that they saved.
BlockCounts = tuple[int, int, int, int]


class HopReader(EndEngine):
    """For one UE's link. It adds to `counts`, which a node's readers may share."""

    def __init__(self, own: Ends, max_rows: int, counts: dict[str, int] | None = None) -> None:
        super().__init__(int(own), max_rows)
        self.counts = counts or dict.fromkeys(COUNTS, 0)

    def read(
        self,
        heard: Incoming,
        masks: Masks,
        transmissions: bytes,
        numbers: list[int],
        soft: SoftBuffers,
    ) -> tuple[BlockCounts, dict[int, bytes | None]]:
        """What `receive` gives, and how the blocks fared."""
        payloads = self.receive(heard, masks, transmissions, numbers, soft)
        last, counts = self.struct, self.counts
        tried, failed, repaired = last.tried, last.failed, last.repaired
        counts["good"] += tried - failed
        counts["failed"] += failed
        counts["repaired"] += repaired
        counts["orphaned"] += last.orphaned
        return (tried, failed, last.repairs, repaired), payloads
