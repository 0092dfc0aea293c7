"""How an end gets the far end's payloads out of a burst from the relay, or from that end."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from c_kernels.native import Bytes
from common.fec.blocks import CHECK_BYTES, Coder
from common.link.blocks import MAX_AGE_FRAMES, TAG_BYTES, Ends, Place, masks_of, read_tag
from common.link.control import REPAIRS_A_SLOT, Header
from common.link.harq_receiver import HarqReceiver
from common.node.meter import BlockCounts
from common.phy.receiver import Incoming

#: `good` and `failed` count blocks by their first decoding, and `repaired` those that a later one
#: saved. An `orphaned` block was an XOR with one that this end no longer has.
COUNTS = ("good", "failed", "repaired", "orphaned")


class _Repair(NamedTuple):
    number: int
    transmission: int
    row: int
    part: int  # Of that row.


class HopReader:
    def __init__(self, own: Ends) -> None:
        self._own = own
        self._sent: dict[int, Bytes] = {}
        self.counts: Counter[str] = Counter()

    def remember(self, frame: int, blocks: Bytes) -> None:
        """This end's own blocks of a frame, for as long as they can come back in an XOR."""
        self._sent[frame] = blocks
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
        first: dict[int, int] = {}
        repairs: list[_Repair] = []
        part = 0
        for numbers, transmission in header.entries:
            row, within = divmod(part, REPAIRS_A_SLOT)
            part += 1 if transmission else REPAIRS_A_SLOT
            number = numbers[column]
            if number is None or row >= heard.shape.blocks or not harq.lacks(number):
                continue
            if transmission:
                repairs.append(_Repair(number, transmission, row, within))
            else:
                first[row] = number
        heard.decode(0, list(first))
        failed = self._open(heard.coders[0].blocks, first, harq, epoch, frame)
        shape, soft = heard.shape, heard.senders[0].soft
        for row in failed:
            harq.combine(first[row], shape.code, shape.block_bytes, 0, soft[row])
        repairs = [repair for repair in repairs if harq.lacks(repair.number)]
        repaired = self._repair(heard, repairs, harq, epoch, frame)
        self.counts.update(good=len(first) - len(failed), failed=len(failed), repaired=repaired)
        return BlockCounts(len(first), len(failed), repairs=len(repairs), repaired=repaired)

    def _repair(
        self, heard: Incoming, repairs: list[_Repair], harq: HarqReceiver, epoch: int, frame: int
    ) -> int:
        """Returns how many blocks that has saved."""
        if not repairs:
            return 0
        code, size = heard.shape.code, heard.shape.block_bytes
        heard.demap(0, sorted({repair.row for repair in repairs}))
        parts = heard.senders[0].soft.reshape(heard.shape.blocks, REPAIRS_A_SLOT, -1)
        buffers = {
            number: harq.combine(number, code, size, transmission, parts[row, within])
            for number, transmission, row, within in repairs
        }
        blocks = np.empty((len(buffers), size), np.uint8)
        for block, buffer in zip(blocks, buffers.values(), strict=True):
            code.decode_buffer(buffer, block)
        return len(buffers) - len(self._open(blocks, dict(enumerate(buffers)), harq, epoch, frame))

    def _open(
        self, tagged: Bytes, numbers: dict[int, int], harq: HarqReceiver, epoch: int, frame: int
    ) -> list[int]:
        """Check these rows, pass on the good ones, and return the others."""
        if not numbers:
            return []
        checker = Coder(tagged[:, TAG_BYTES:].copy())
        residues, tags, failed = checker.residues(), tagged[:, :TAG_BYTES].tobytes(), []
        for row, number in numbers.items():
            places = read_tag(tags[row * TAG_BYTES : (row + 1) * TAG_BYTES], frame)
            mask = 0
            for end, (sent_in, position) in places.items():
                mask ^= masks_of(epoch, sent_in).at(end, position)
            if places and residues[row] == mask:
                harq.accept(number, self._far_payload(checker.blocks[row], places))
            else:
                failed.append(row)
        return failed

    def _far_payload(self, block: Bytes, places: dict[int, Place]) -> bytes | None:
        if self._own in places:
            if len(places) == 1:
                return None
            frame, position = places[self._own]
            own = self._sent.get(frame)
            if own is None or position >= len(own) or own.shape[1] != len(block):
                self.counts["orphaned"] += 1
                return None
            block ^= own[position]
        return block[:-CHECK_BYTES].tobytes()
