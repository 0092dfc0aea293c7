"""An end of the exchange: it sends its blocks, keeps them, and XORs them out of the broadcast."""

from collections import Counter
from functools import lru_cache

import numpy as np

from c_kernels.native import Bytes, Samples
from c_kernels.ofdm import MARGIN
from common.control.messages import Hop, Plan, Role
from common.fec.blocks import CHECK_BYTES, Coder
from common.link.blocks import MAX_AGE_FRAMES, TAG_BYTES, Ends, Tag, ends_among, masks_of
from common.link.link import DataLink
from common.node.base import Span
from common.node.meter import Meter
from common.phy.buffers import FORMATS_KEPT, BlockBuffer
from common.phy.clock import FrameClock
from common.phy.layout import SENDERS, SIGNATURES, Layout, burst_samples, shape_of
from common.phy.receiver import BurstReceiver
from common.phy.transmitter import BurstTransmitter
from common.radio.interface import Burst


class End:
    def __init__(self, role: Role, layout: Layout, clock: FrameClock, meter: Meter) -> None:
        self._role, self._own = role, int(ends_among((role,)))
        self._layout, self._clock, self._meter = layout, clock, meter
        self._receiver = BurstReceiver(layout.max_symbols)
        self._transmitter = BurstTransmitter(SIGNATURES[role], layout.max_symbols)
        untagged = BlockBuffer(np.uint8, layout.max_symbols)
        self._coders = lru_cache(FORMATS_KEPT)(
            lambda rows, size: Coder(untagged.view(rows, size - TAG_BYTES))
        )
        self._sent: dict[int, Bytes] = {}
        self._expected: tuple[Plan, Hop, int] | None = None
        self.counts: Counter[str] = Counter()

    def forget(self) -> None:
        self._sent.clear()

    def send(self, plan: Plan, link: DataLink, now: int) -> Burst | None:
        """This end's burst for the frame at the horizon; None if the link has nothing to say."""
        ahead = self._layout.horizon_frames
        frame = self._clock.frame + ahead
        (hop,) = plan.sent_by(self._role)
        burst = self._transmitter.prepare(SENDERS[hop.leg], shape_of(plan, hop))
        if not link.fill(burst.blocks[:, :-CHECK_BYTES], now):
            return None
        burst.seal(masks_of(plan.epoch, frame).of(self._own, hop.blocks))
        self._sent[frame] = burst.blocks.copy()
        while (oldest := next(iter(self._sent))) < self._clock.frame - MAX_AGE_FRAMES:
            del self._sent[oldest]
        start = hop.start - (plan.advance_samples if self._own == Ends.UE else 0)
        power_db = hop.power_db[hop.leg.senders.index(self._role)]
        return Burst(
            self._clock.time(start, ahead), burst.modulate(self._clock.frequency, power_db)
        )

    def expect(self, plan: Plan | None) -> tuple[Span, ...]:
        """Where this frame's broadcast will be, going by the relay's soundings."""
        self._expected = None
        if plan is None or (link := self._meter.measurement(plan.relay)) is None:
            return ()
        (hop,) = plan.received_by(self._role)
        due = self._clock.offset(hop.start + link.delay_samples)
        self._expected = plan, hop, due
        return ((due - MARGIN, due + burst_samples(plan, hop) + MARGIN),)

    def receive(self, samples: Samples) -> tuple[str, list[Bytes]] | None:
        """The UE whose frame this is, and the far end's payloads; None if nothing was heard."""
        if self._expected is None:
            return None
        plan, hop, due = self._expected
        burst = self._receiver.prepare(SENDERS[hop.leg], shape_of(plan, hop))
        if burst.hear(samples, due, self._clock.frequency) == [None]:
            return None
        failed_before = self.counts["failed"]
        payloads = self.open(plan.epoch, burst.decode(0).blocks)
        failed = self.counts["failed"] - failed_before
        self._meter.count(plan.number, plan.hops.index(hop), burst, failed)
        return plan.ue, payloads

    def open(self, epoch: int, tagged: Bytes) -> list[Bytes]:
        """Check each block of this frame's broadcast, and take this end's own data out of it."""
        coder = self._coders(*tagged.shape)
        blocks = coder.blocks
        blocks[:] = tagged[:, TAG_BYTES:]
        tags = tagged[:, :TAG_BYTES].tobytes()
        payloads = []
        for row, residue in enumerate(coder.residues()):
            tag = Tag.unpack(tags[row * TAG_BYTES : (row + 1) * TAG_BYTES])
            frame = self._clock.frame - tag.age_frames
            if residue != masks_of(epoch, frame).at(tag.ends, tag.position):
                self.counts["failed"] += 1
                continue
            self.counts["good"] += 1
            if tag.ends == Ends.BOTH and not self._remove_own(blocks[row], frame, tag.position):
                self.counts["orphaned"] += 1
            elif tag.ends & ~self._own:
                payloads.append(blocks[row, :-CHECK_BYTES])
        return payloads

    def status(self) -> dict[str, int]:
        return {kind: self.counts[kind] for kind in ("good", "failed", "orphaned")}

    def _remove_own(self, block: Bytes, frame: int, position: int) -> bool:
        own = self._sent.get(frame)
        if own is None or position >= len(own) or own.shape[1] != len(block):
            return False
        block ^= own[position]
        return True
