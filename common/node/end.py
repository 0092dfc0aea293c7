"""An end of the exchange, at the base station or a UE: it sends and receives its plan's hops."""

from collections import defaultdict
from collections.abc import Mapping

from c_kernels.crc import CHECK_BYTES
from c_kernels.native import Samples
from common.link.link import DataLink
from common.mac.blocks import TAG_BYTES, Ends, ends_among, link_masks, tagged_blocks
from common.mac.control import RECEIPT_FRAMES, Control, Header
from common.mac.harq_receiver import HarqReceiver
from common.mac.harq_sender import HarqSender
from common.mac.layout import Layout
from common.mac.plan import Plan, Role
from common.node.base import Span
from common.node.core import SecondsUntil
from common.node.duties import Duties, Receiving, duties_of
from common.node.hop_reader import COUNTS, HopReader
from common.node.hop_writer import HopWriter
from common.node.meter import BlockCounts, Meter
from common.phy.clock import FrameClock
from common.phy.receiver import BurstReceiver
from common.radio.interface import Burst

#: For all of a node's links together, or one block for each if that is more.
MAX_SOFT_BYTES = 24 << 20
#: What a hop carries: blocks end to end, and a header if they go straight to the far end.
_Load = tuple[bytes, Header | None]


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
        self._receiver = BurstReceiver(layout.max_symbols, layout.formats_kept)
        self._reader = HopReader(self._own, layout.max_symbols)
        self._writer = HopWriter(role, layout, clock)
        # By UE. An end repairs only what it sends straight to the far end.
        self._incoming: defaultdict[str, HarqReceiver] = defaultdict(
            lambda: HarqReceiver(MAX_SOFT_BYTES // len(links))
        )
        self._outgoing: defaultdict[str, HarqSender] = defaultdict(
            lambda: HarqSender(clock.slot, layout.patience_turns)
        )
        self._hold_back: dict[str, int] = {}
        #: At the base station, by UE: the bytes that it wants to send in a turn, and when that was
        #: heard. A UE with nothing to say is silent, so its last report need not be zero.
        self.queue_reports: dict[str, tuple[int, int]] = {}
        self._expected: list[tuple[Plan, Receiving, int]] = []
        #: The plan and the frame of the latest slot, if it was left empty.
        self._unused: tuple[Plan, int] | None = None

    def forget(self) -> None:
        self._reader.forget()
        self._incoming.clear()
        self._hold_back.clear()
        self._outgoing.clear()
        self._unused = None

    def send(self, plan: Plan, now: int) -> list[Burst]:
        """The bursts for the frame at the horizon. A hop with nothing to say stays silent."""
        frame = self._clock.slot + self._layout.horizon_slots
        bursts = self._bursts(plan, frame, now)
        self._unused = None if bursts else (plan, frame)
        return bursts

    @property
    def last_call(self) -> int | None:
        """An end with nothing to send can wait for data until shortly before its slot."""
        if self._unused is None:
            return None
        plan, frame = self._unused
        clock, layout = self._clock, self._layout
        start = duties_of(plan, self._role).sending[0].start
        time = clock.time_in(frame, start, plan.slot_samples) - layout.lead_samples
        began = clock.time_in(clock.slot, 0, plan.slot_samples)
        return time if frame - clock.slot == layout.lead_slots and time > began else None

    def send_late(self, now: int, seconds_until: SecondsUntil) -> list[Burst]:
        """A host that wakes too late for the slot leaves the data to the next."""
        last_call, unused, self._unused = self.last_call, self._unused, None
        if last_call is None or unused is None:
            return []
        plan, frame = unused
        is_in_time = seconds_until(last_call + self._layout.late_samples) > 0
        return (
            self._bursts(plan, frame, now) if is_in_time and self._links[plan.ue].wants_air else []
        )

    def expect(self, plan: Plan | None) -> tuple[Span, ...]:
        """Where this frame's bursts for this end will be, going by their sender's soundings."""
        self._expected = []
        if plan is None:
            return ()
        duties, delay = duties_of(plan, self._role), 0.0
        if duties.timed_by is not None:
            if not (link := self._meter.measurement(duties.timed_by)):
                return ()
            delay = link.delay_samples
        clock = self._clock
        for duty in duties.receiving:
            self._expected.append(
                (plan, duty, clock.offset_in(clock.slot, duty.hop.start + delay, plan.slot_samples))
            )
        _, last, last_due = self._expected[-1]
        return (
            (
                self._expected[0][2] - self._layout.margin,
                last_due + last.samples + self._layout.margin,
            ),
        )

    def receive(self, samples: Samples, now: int) -> str | None:
        """Give the link what this frame has brought. Returns its UE, if that was anything."""
        if not self._expected:
            return None
        for plan, duty, due in self._expected:
            self._receive(samples, plan, duty, due, now)
        if not (payloads := self._incoming[plan.ue].take_payloads()):
            return None
        self._links[plan.ue].absorb(payloads, now)
        return plan.ue

    def status(self) -> dict[str, int]:
        return self._reader.counts.copy()

    @property
    def soft_bytes(self) -> int:
        return sum(harq.soft.bytes for harq in self._incoming.values())

    def reset_counters(self) -> None:
        self._reader.counts = dict.fromkeys(COUNTS, 0)

    def _bursts(self, plan: Plan, frame: int, now: int) -> list[Burst]:
        self._writer.slot = frame
        duties, harq = duties_of(plan, self._role), self._incoming[plan.ue]
        load = self._for_relay if duties.carrying.hop.leg.is_uplink else self._for_far_end
        link, bursts, wanted_bytes = self._links[plan.ue], [], None
        is_busy = link.wants_air
        loads = load(plan, duties, now)
        if self._role is Role.UE:
            is_busy = is_busy or any(blocks for blocks, _ in loads)
            wanted_bytes = max(link.wanted_bytes, 1) if is_busy else 0
        for duty, (blocks, header) in zip(duties.sending, loads, strict=True):
            if blocks or (duty.hop.feedback and harq.owes_feedback):
                feedback = harq.feedback(self._clock.slot) if duty.hop.feedback else None
                used = len(blocks) // duty.shape.block_bytes
                control = Control(used, header, (), feedback, wanted_bytes)
                field, masks = duty.control.pack(control), self._writer.masks(plan)
                transmissions = bytes(header.transmissions if header else ())
                bursts.append(self._writer.write(duty, masks, field, blocks, transmissions))
        return bursts

    def _new_payloads(self, plan: Plan, count: int, block_bytes: int, now: int) -> list[bytes]:
        """For up to `count` blocks."""
        label = self._writer.slot % RECEIPT_FRAMES
        return self._links[plan.ue].fill(count, block_bytes - CHECK_BYTES, now, label)

    def _for_relay(self, plan: Plan, duties: Duties, now: int) -> list[_Load]:
        """Blocks fill a collision first, and then the hop that this end has to itself."""
        # One block always goes, so that the relay goes on answering.
        count = max(1, duties.blocks - self._hold_back.get(plan.ue, 0))
        size = duties.carrying.hop.block_bytes
        payloads = self._new_payloads(plan, count, size, now)
        blocks = self._reader.seal(payloads, self._writer.masks(plan)) if payloads else b""
        loads: list[_Load] = []
        for duty in duties.sending:
            loads.append((blocks[: duty.hop.blocks * size], None))
            blocks = blocks[duty.hop.blocks * size :]
        return loads

    def _for_far_end(self, plan: Plan, duties: Duties, now: int) -> list[_Load]:
        direct, harq, frame = duties.carrying, self._outgoing[plan.ue], self._writer.slot
        size = direct.hop.block_bytes
        payloads = self._new_payloads(plan, harq.free_slots(direct.room, plan.window), size, now)
        blocks, size = (
            tagged_blocks(payloads, self._own, self._writer.masks(plan)),
            TAG_BYTES + size,
        )
        harq.add([blocks[at : at + size] for at in range(0, len(blocks), size)], self._far, frame)
        (load,) = harq.take([direct.room], plan.window, frame)
        return [load if duty is direct else (b"", None) for duty in duties.sending]

    def _receive(self, samples: Samples, plan: Plan, duty: Receiving, due: int, now: int) -> None:
        heard = self._receiver.prepare(duty.senders, duty.shape)
        frame, harq, column = self._clock.slot, self._incoming[plan.ue], duty.column
        masks = link_masks(self._layout.numerology.cell_id, plan.ue, plan.epoch, frame)
        if not heard.listen(samples, due, self._clock.frequency, masks):
            return
        if field := heard.control(0):
            _, header, advice, feedback, wanted_bytes = duty.control.unpack(field)
            assert header
            if wanted_bytes is not None and self._role is Role.BASESTATION:
                self.queue_reports[plan.ue] = wanted_bytes, now
            harq.on_header(header.stream, header.bases[column], plan.window, frame)
            if advice:
                self._hold_back[plan.ue], receipts = advice[column]
                for sent_in, lost in receipts:
                    self._links[plan.ue].on_lost(sent_in, lost)
            transmissions, numbers = bytes(header.transmissions), harq.lacking(header.ranks[column])
            counts, payloads = self._reader.read(heard, masks, transmissions, numbers, harq.soft)
            harq.accept(payloads)
            if feedback:
                self._outgoing[plan.ue].on_feedback(self._far, feedback)
        else:
            counts = BlockCounts(duty.hop.blocks, failed=duty.hop.blocks)
        self._meter.count(plan.number, duty.index, heard, counts)
