"""An end of the exchange, at the base station or a UE: it sends and receives its plan's hops."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from c_kernels.native import Bytes, Samples
from c_kernels.ofdm import MARGIN
from common.control.messages import Hop, Plan, Role
from common.fec.blocks import CHECK_BYTES, Coder
from common.link.blocks import Ends, ends_among, masks_of, tag_of
from common.link.control import RECEIPT_FRAMES, Control
from common.link.harq_receiver import HarqReceiver
from common.link.harq_sender import HarqSender
from common.link.link import DataLink
from common.node.base import Span
from common.node.hop_reader import COUNTS, HopReader
from common.node.hop_writer import HopWriter, room_of
from common.node.meter import BlockCounts, Meter
from common.phy.clock import FrameClock
from common.phy.layout import SENDERS, Layout, burst_samples, control_format, shape_of
from common.phy.receiver import BurstReceiver
from common.radio.interface import Burst

#: For all of a node's links together, or one block for each if that is more.
MAX_SOFT_BYTES = 24 << 20


class End:
    def __init__(
        self,
        role: Role,
        layout: Layout,
        clock: FrameClock,
        meter: Meter,
        links: Mapping[str, DataLink],
    ) -> None:
        self._role, self._own = role, ends_among((role,))
        self._links = links  # By UE.
        self._far = int(Ends.BOTH ^ self._own)
        self._layout, self._clock, self._meter = layout, clock, meter
        self._receiver = BurstReceiver(layout.max_symbols)
        self._reader = HopReader(self._own)
        self._writer = HopWriter(role, layout, clock, layout.horizon_frames)
        # By UE. An end repairs only what it sends straight to the far end.
        self._incoming: defaultdict[str, HarqReceiver] = defaultdict(
            lambda: HarqReceiver(MAX_SOFT_BYTES // len(links))
        )
        self._outgoing: defaultdict[str, HarqSender] = defaultdict(
            lambda: HarqSender(clock.frame, layout.patience_frames)
        )
        self._hold_back: dict[str, int] = {}
        self._expected: list[tuple[Plan, Hop, int]] = []

    def forget(self) -> None:
        self._reader.forget()
        self._incoming.clear()
        self._hold_back.clear()
        self._outgoing.clear()

    def send(self, plan: Plan, now: int) -> list[Burst]:
        """The bursts for the frame at the horizon. A hop with nothing to say stays silent."""
        hops, harq = plan.sent_by(self._role), self._incoming[plan.ue]
        carrying = [hop for hop in hops if hop.blocks]
        fill = self._for_relay if carrying[0].leg.is_uplink else self._for_far_end
        filled = fill(plan, carrying, now)
        bursts = []
        for hop in hops:
            blocks, control = filled.get(hop, (b"", Control(0)))
            if blocks or (hop.feedback and harq.owes_feedback):
                if hop.feedback:
                    control = control._replace(feedback=harq.feedback(self._clock.frame))
                bursts.append(self._writer.write(plan, hop, blocks, control))
        return bursts

    def expect(self, plan: Plan | None) -> tuple[Span, ...]:
        """Where this frame's bursts for this end will be, going by their sender's soundings."""
        self._expected = []
        if plan is None or (delay := self._delay_samples(plan)) is None:
            return ()
        for hop in plan.received_by(self._role):
            self._expected.append((plan, hop, self._clock.offset(hop.start + delay)))
        _, last, last_due = self._expected[-1]
        return ((self._expected[0][2] - MARGIN, last_due + burst_samples(plan, last) + MARGIN),)

    def receive(self, samples: Samples, now: int) -> str | None:
        """Give the link what this frame has brought. Returns its UE, if that was anything."""
        if not self._expected:
            return None
        for plan, hop, due in self._expected:
            self._receive(samples, plan, hop, due)
        link, payloads = self._links[plan.ue], self._incoming[plan.ue].take_payloads()
        for payload in payloads:
            link.absorb(payload, now)
        return plan.ue if payloads else None

    def status(self) -> dict[str, int]:
        return {kind: self._reader.counts[kind] for kind in COUNTS}

    @property
    def soft_bytes(self) -> int:
        return sum(harq.soft_bytes for harq in self._incoming.values())

    def reset_counters(self) -> None:
        self._reader.counts.clear()

    def _delay_samples(self, plan: Plan) -> float | None:
        source = plan.source_of(self._role)
        if source is Role.UE:
            return 0.0  # It sends early by as much as it is late.
        link = self._meter.measurement(plan.node_of(source))
        return link.delay_samples if link else None

    def _new_blocks(self, plan: Plan, count: int, block_bytes: int, now: int) -> Bytes:
        """Up to `count`, sealed for this frame."""
        blocks = np.empty((count, block_bytes), np.uint8)
        blocks = blocks[
            : self._links[plan.ue].fill(
                blocks[:, :-CHECK_BYTES], now, self._writer.frame % RECEIPT_FRAMES
            )
        ]
        if len(blocks):
            Coder(blocks).seal(masks_of(plan.epoch, self._writer.frame).of(self._own, len(blocks)))
        return blocks

    def _for_relay(self, plan: Plan, hops: list[Hop], now: int) -> dict[Hop, tuple[bytes, Control]]:
        """Blocks fill a collision first, and then the hop that this end has to itself."""
        # One block always goes, so that the relay goes on answering.
        count = max(1, sum([hop.blocks for hop in hops]) - self._hold_back.get(plan.ue, 0))
        blocks = self._new_blocks(plan, count, hops[0].block_bytes, now)
        if len(blocks):
            self._reader.remember(self._writer.frame, blocks)
        filled = {}
        for hop in hops:
            part, blocks = blocks[: hop.blocks], blocks[hop.blocks :]
            filled[hop] = part.tobytes(), Control(len(part))
        return filled

    def _for_far_end(
        self, plan: Plan, hops: list[Hop], now: int
    ) -> dict[Hop, tuple[bytes, Control]]:
        hop, harq, frame = hops[0], self._outgoing[plan.ue], self._writer.frame
        room = room_of(plan, hop)
        blocks = self._new_blocks(plan, harq.free_slots(room, plan.window), hop.block_bytes, now)
        for position, block in enumerate(blocks):
            harq.add(tag_of(self._own, frame, position) + block.tobytes(), self._far, frame)
        ((tagged, header),) = harq.take([room], plan.window, frame)
        return {hop: (tagged, Control(len(header.entries), header))}

    def _receive(self, samples: Samples, plan: Plan, hop: Hop, due: int) -> None:
        heard = self._receiver.prepare(SENDERS[hop.leg], shape_of(plan, hop))
        if heard.hear(samples, due, self._clock.frequency) == [None]:
            return
        frame, harq = self._clock.frame, self._incoming[plan.ue]
        counts = BlockCounts(hop.blocks, failed=hop.blocks)
        if field := heard.control(0, masks_of(plan.epoch, frame).control):
            _, header, advice, feedback = control_format(plan, hop).unpack(field)
            assert header
            column = hop.leg.receivers.index(self._role)
            harq.on_header(header.stream, header.bases[column], plan.window, frame)
            if advice:
                self._hold_back[plan.ue], receipts = advice[column]
                for sent_in, lost in receipts:
                    self._links[plan.ue].on_lost(sent_in, lost)
            counts = self._reader.read(heard, header, column, harq, plan.epoch, frame)
            if feedback:
                self._outgoing[plan.ue].on_feedback(self._far, feedback)
        self._meter.count(plan.number, plan.hops.index(hop), heard, counts)
