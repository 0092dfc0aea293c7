"""How an end gets the far end's payloads out of a burst from the relay, or from that end."""

import numpy as np

from c_kernels.native import Bytes
from c_kernels.tags import TaggedBlocks
from common.mac.blocks import (
    MASK_STEPS,
    MAX_AGE_FRAMES,
    TAG_BYTES,
    Ends,
    Place,
    masks_of,
    read_tag,
)
from common.mac.control import Header
from common.mac.harq_receiver import HarqReceiver
from common.node.meter import BlockCounts
from common.phy.receiver import Incoming
from common.phy.waveform import REPAIRS_A_BLOCK

#: `good` and `failed` count blocks by their first decoding, and `repaired` those that a later one
#: saved. An `orphaned` block was an XOR with one that this end no longer has.
COUNTS = ("good", "failed", "repaired", "orphaned")


class HopReader:
    def __init__(self, own: Ends) -> None:
        self._own = int(own)
        self._sent: dict[int, tuple[bytes, int]] = {}
        self.counts = dict.fromkeys(COUNTS, 0)

    def remember(self, frame: int, blocks: bytes, block_bytes: int) -> None:
        """This end's own blocks of a frame, for as long as they can come back in an XOR."""
        self._sent[frame] = blocks, block_bytes
        while (oldest := next(iter(self._sent))) < frame - MAX_AGE_FRAMES - 16:
            del self._sent[oldest]

    def forget(self) -> None:
        self._sent.clear()

    def read(
        self,
        heard: Incoming,
        header: Header,
        column: int,
        harq: HarqReceiver,
        epoch: int,
        frame: int,
    ) -> BlockCounts:
        """Decode what `harq` lacks, by this end's column of the header."""
        shape, ranks, transmissions = heard.shape, header.ranks[column], header.transmissions
        whole = min(transmissions.count(0), shape.blocks)
        first = harq.lacking(ranks[:whole])
        coder = heard.decode(0, list(first))
        failed = self._open(coder.blocks, first, harq, epoch, frame)
        for row in failed:
            harq.combine(first[row], shape.code, shape.block_bytes, 0, heard.senders[0].soft[row])
        repairs = repaired = 0
        if parts := harq.lacking(ranks[whole:][: (shape.blocks - whole) * REPAIRS_A_BLOCK]):
            numbers, blocks = _decode_repairs(heard, whole, parts, transmissions[whole:], harq)
            still_failed = self._open(blocks, dict(enumerate(numbers)), harq, epoch, frame)
            repairs, repaired = len(parts), len(numbers) - len(still_failed)
        self.counts["good"] += len(first) - len(failed)
        self.counts["failed"] += len(failed)
        self.counts["repaired"] += repaired
        return BlockCounts(len(first), len(failed), repairs=repairs, repaired=repaired)

    def _open(
        self, rows: Bytes, numbers: dict[int, int], harq: HarqReceiver, epoch: int, frame: int
    ) -> list[int]:
        """Check the rows that have numbers, pass on the good ones, and return the others."""
        if not numbers:
            return []
        blocks, failed = TaggedBlocks(rows), list[int]()
        payloads: dict[int, bytes | None] = {}
        for start, count, tag, residue in blocks.runs(list(numbers), MASK_STEPS):
            places, mask, run = read_tag(tag, frame), 0, range(start, start + count)
            for end, (sent_in, position) in places.items():
                mask ^= masks_of(epoch, sent_in).at(end, position)
            run_numbers = [numbers[row] for row in run]
            if not places or residue != mask:
                failed += run
            elif self._leave_far_data(blocks, run, places, rows.shape[1] - TAG_BYTES):
                payloads.update(zip(run_numbers, blocks.payloads(start, count), strict=True))
            else:
                payloads |= dict.fromkeys(run_numbers)
        harq.accept(payloads)
        return failed

    def _leave_far_data(
        self, blocks: TaggedBlocks, run: range, places: dict[int, Place], block_bytes: int
    ) -> bool:
        """XOR this end's own blocks out of a run. False if that cannot give the far end's."""
        if self._own not in places:
            return True
        if len(places) == 1:
            return False
        frame, position = places[self._own]
        sent, size = self._sent.get(frame, (b"", 0))
        start, stop = position * size, (position + len(run)) * size
        if size != block_bytes or stop > len(sent):
            self.counts["orphaned"] += len(run)
            return False
        blocks.xor(run.start, sent[start:stop])
        return True


def _decode_repairs(
    heard: Incoming,
    first_row: int,
    parts: dict[int, int],
    transmissions: list[int],
    harq: HarqReceiver,
) -> tuple[list[int], Bytes]:
    """Add these parts of the rows from `first_row` on to what was heard before of the blocks whose
    numbers they have. Returns each such number once, and a new guess at its block."""
    code, size = heard.shape.code, heard.shape.block_bytes
    heard.demap(0, sorted({first_row + part // REPAIRS_A_BLOCK for part in parts}))
    soft = heard.senders[0].soft[first_row:].reshape(-1, heard.shape.coded_bits // REPAIRS_A_BLOCK)
    buffers = {
        number: harq.combine(number, code, size, transmissions[part], soft[part])
        for part, number in parts.items()
    }
    blocks = np.empty((len(buffers), size), np.uint8)
    for block, buffer in zip(blocks, buffers.values(), strict=True):
        code.decode_buffer(buffer, block)
    return list(buffers), blocks
