"""An end of the exchange, at the base station or a UE: it sends and receives its plan's hops."""

from collections import deque
from collections.abc import Mapping

from c_kernels.crc import CHECK_BYTES
from c_kernels.native import Samples, ffi
from common.link.link import DataLink
from common.link.streams import BUSY, SILENT
from common.mac.blocks import MAX_BLOCKS, Ends, Masks, ends_among, link_masks, tagged_blocks
from common.mac.control import (
    ABSENT,
    NO_REPORT,
    NOTHING_WANTED,
    REPORTED_BYTES,
    label_of,
    new_control,
    report_of,
)
from common.mac.harq_receiver import HarqReceiver
from common.mac.harq_sender import HarqSender
from common.mac.layout import Layout
from common.mac.plan import Plan, Role
from common.node.base import Span
from common.node.core import SecondsUntil
from common.node.duties import Duties, Receiving, duties_of
from common.node.hop_reader import COUNTS, HopReader
from common.node.hop_writer import HopWriter
from common.node.meter import Meter
from common.phy.clock import FrameClock
from common.phy.receiver import BurstReceiver
from common.radio.interface import Burst

#: For all of a node's links together, or one block for each if that is more.
MAX_SOFT_BYTES = 24 << 20
#: In round trips of a hop. A packet's acknowledgement takes one and a half.
_MOST_WAITING_TRIPS = 3
_EVERY_BLOCK = (1 << MAX_BLOCKS) - 1


class _Peer:
    """What an end keeps for one UE's link."""

    def __init__(self, link: DataLink, max_soft_bytes: int, layout: Layout, slot: int) -> None:
        self.link = link
        self.incoming = HarqReceiver(max_soft_bytes)
        #: An end repairs only what it sends straight to the far end.
        self.outgoing = HarqSender(slot, layout.patience_turns)
        #: How many fewer blocks the relay has asked for, and under which plan.
        self.hold_back: tuple[int, Plan | None] = 0, None
        self.last_count = 0  # How many that left it in its last turn.
        #: The relay's advice for a far end that cannot hear it, and whether that is yet to go.
        self.passing_advice, self.passes_advice = ffi.new("Advice *"), False
        #: The way that its blocks last took: the relay, if any, and their size.
        self._way: tuple[str | None, int] | None = None
        #: Its last turns. The relay holds their blocks until a later one.
        self._held_slots: deque[int] = deque(maxlen=layout.lead_slots)
        self._lead_slots = layout.lead_slots
        self._most_waits = _MOST_WAITING_TRIPS * layout.round_trip_turns
        self._waits = self._carried_bytes = 0

    def can_wait(self, demand: int) -> bool:
        """For the last call. Not while the link gets nowhere, as the radio may be losing what it
        gets so late."""
        if demand == SILENT or self.link.carried_bytes != self._carried_bytes:
            self._waits, self._carried_bytes = 0, self.link.carried_bytes
        self._waits += 1
        return self._waits <= self._most_waits

    def begin_turn(self, plan: Plan, duties: Duties, slot: int) -> None:
        """The hops drop what they hold when blocks change their size or their way. The link sends
        that again at once, and not a round trip later."""
        hop, slots = duties.carrying.hop, self._held_slots
        way = plan.relay if hop.leg.is_to_relay else None, hop.block_bytes
        if way != self._way:
            was_relayed = self._way is not None and self._way[0] is not None
            for held in slots if was_relayed else ():
                if held + self._lead_slots > slots[-1]:
                    self.link.on_lost(label_of(held), _EVERY_BLOCK)
            self.link.resend_overtaken()
            self._way = way
        slots.append(slot)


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
        self._cell_id = layout.numerology.cell_id
        self._receiver = BurstReceiver(layout.max_rows, layout.formats_kept)
        self._reader = HopReader(self._own, layout.max_rows)
        self._writer = HopWriter(role, layout, clock)
        self._control = new_control()
        self._feedback = ffi.addressof(self._control, "feedback")
        self._advice = [self._control.advice + column for column in range(2)]
        self._peers: dict[str, _Peer] = {}
        #: At the base station, by UE: the bytes that it wants to send in a turn. A UE with nothing
        #: to say is silent, so its last report need not be zero.
        self.queue_reports: dict[str, int] = {}
        #: This slot's plan and duties, and when each of its bursts is due.
        self._expected: tuple[Plan, Duties, list[tuple[Receiving, int]]] | None = None
        #: The plan and the slot of the latest turn, if it has been left for the last call.
        self._open: tuple[Plan, int] | None = None
        #: Whether the host woke in time for the latest last call.
        self._meets_last_calls = False

    def forget(self) -> None:
        self._reader.forget()
        self._peers.clear()
        self._open = None

    def send(self, plan: Plan, now: int) -> list[Burst]:
        """The bursts for the slot at the horizon. A hop with nothing to say stays silent.

        A quiet link's acknowledgements wait for the last call, or they would take the turn from a
        packet that comes before then.
        """
        slot, duties = self._clock.slot + self._layout.horizon_slots, duties_of(plan, self._role)
        peer = self._peers.get(plan.ue) or self._new_peer(plan.ue)
        peer.begin_turn(plan, duties, slot)
        peer.link.advance(now)
        if self._open:
            self._meets_last_calls = False
        demand = peer.link.demand
        waits = demand != BUSY and self._meets_last_calls and peer.can_wait(demand)
        bursts = [] if waits else self._bursts(plan, duties, peer, slot, demand, now)
        self._open = None if bursts else (plan, slot)
        return bursts

    @property
    def last_call(self) -> int | None:
        """An end with no data to send can wait for some until shortly before its burst, but not
        past the bursts that it is listening for: the next turn begins with those."""
        if self._open is None:
            return None
        plan, slot = self._open
        clock, layout = self._clock, self._layout
        start = duties_of(plan, self._role).sending[0].start
        time = clock.time_in(slot, start, plan.slot_samples) - layout.lead_samples
        if self._expected:
            heard, duties, _ = self._expected
            last = duties.receiving[-1]
            time = min(
                time, clock.time_in(clock.slot, last.hop.start, heard.slot_samples) + last.samples
            )
        began = clock.time_in(clock.slot, 0, plan.slot_samples)
        return time if slot - clock.slot == layout.lead_slots and time > began else None

    def send_late(self, now: int, seconds_until: SecondsUntil) -> list[Burst]:
        """A host that wakes too late for the slot leaves everything to the next."""
        last_call, turn, self._open = self.last_call, self._open, None
        self._meets_last_calls = (
            last_call is not None and seconds_until(last_call + self._layout.late_samples) > 0
        )
        if turn is None or not self._meets_last_calls:
            return []
        plan, slot = turn
        peer = self._peers[plan.ue]
        return self._bursts(plan, duties_of(plan, self._role), peer, slot, peer.link.demand, now)

    def expect(self, plan: Plan | None) -> Span | None:
        """Where this slot's bursts for this end will be, going by their sender's soundings."""
        self._expected = None
        if plan is None:
            return None
        duties = duties_of(plan, self._role)
        delay = 0.0 if duties.timed_by is None else self._meter.delay_samples(duties.timed_by)
        if delay is None:
            return None
        clock, margin = self._clock, self._layout.margin
        dues: list[tuple[Receiving, int]] = []
        for duty in duties.receiving:
            due = clock.offset_in(clock.slot, duty.hop.start + delay, plan.slot_samples)
            dues.append((duty, due))
        self._expected = plan, duties, dues
        return dues[0][1] - margin, due + duty.samples + margin

    def receive(self, samples: Samples, now: int) -> str | None:
        """Give the link what this slot has brought. Returns its UE, if that was anything."""
        if self._expected is None:
            return None
        (plan, duties, dues), clock = self._expected, self._clock
        peer = self._peers.get(plan.ue) or self._new_peer(plan.ue)
        harq = peer.incoming
        blocks: dict[int, bytes | None] = {}
        harq.begin_turn()
        masks = link_masks(self._cell_id, plan.ue, plan.epoch, clock.slot)
        for duty, due in dues:
            heard = self._receiver.prepare(duty.senders, duty.shape)
            if not heard.listen(samples, due, clock.frequency, masks):
                continue
            if not (field := heard.control(0)):
                self._meter.count(plan.number, duty.index, heard, duty.hop.blocks, duty.hop.blocks)
                continue
            duty.control.unpack(field, self._control)
            self._obey(plan, duties, duty, peer)
            transmissions, numbers = harq.on_header(self._control, duty.column, plan.window)
            counts, decoded = self._reader.read(heard, masks, transmissions, numbers, harq.soft)
            harq.accept(list(decoded))
            blocks |= decoded
            self._meter.count(plan.number, duty.index, heard, *counts)
        order = sorted(blocks)
        if not (payloads := list(filter(None, map(blocks.get, order)))):
            return None
        peer.link.absorb(payloads, now, order[-1], harq.state.awaited)
        return plan.ue

    def status(self) -> dict[str, int]:
        return self._reader.counts.copy()

    @property
    def soft_bytes(self) -> int:
        return sum(peer.incoming.soft.bytes for peer in self._peers.values())

    def reset_counters(self) -> None:
        self._reader.counts = dict.fromkeys(COUNTS, 0)

    def _new_peer(self, ue: str) -> _Peer:
        soft_bytes = MAX_SOFT_BYTES // len(self._links)
        self._peers[ue] = _Peer(self._links[ue], soft_bytes, self._layout, self._clock.slot)
        return self._peers[ue]

    def _obey(self, plan: Plan, duties: Duties, duty: Receiving, peer: _Peer) -> None:
        """Act on all of a control field but its header."""
        if self._role is Role.BASESTATION and (report := self._control.report) != NO_REPORT:
            self.queue_reports[plan.ue] = REPORTED_BYTES[report]
        if duty.control.has_feedback:
            listened_slot = self._clock.slot - self._layout.horizon_slots
            peer.outgoing.on_feedback(self._far, self._feedback, listened_slot)
        if not duty.control.receipts:
            return
        advice = self._advice[duty.column]
        if not duties.carrying.hop.leg.is_to_relay:
            peer.passing_advice[0], peer.passes_advice = advice[0], True
        elif advice.labels[0]:
            peer.hold_back = advice.hold_back, plan
            for label, lost in duty.control.losses(advice):
                peer.link.on_lost(label, lost)

    def _bursts(
        self, plan: Plan, duties: Duties, peer: _Peer, slot: int, demand: int, now: int
    ) -> list[Burst]:
        """Blocks to the relay fill a collision first, and then the hop that this end has to
        itself. Where blocks go straight to the far end, a hop to the relay has only feedback."""
        self._writer.slot = slot
        masks, link, harq = self._writer.masks(plan), peer.link, peer.incoming
        carrying, transmissions, header = duties.carrying, b"", ABSENT
        size = carrying.shape.block_bytes
        if carrying.hop.leg.is_to_relay:
            blocks = self._for_relay(plan, duties, peer, masks, now)
        else:
            blocks = self._for_far_end(plan, duties, peer, masks, now)
            peer.outgoing.add(blocks, size, self._far, link.sparse_blocks, slot)
            ((blocks, transmissions, header),) = peer.outgoing.take(
                [carrying.capacity], plan.window, slot
            )
        report, sparse, bursts = NO_REPORT, link.sparse_blocks, []
        if self._role is Role.UE:
            report = report_of(link.wanted_bytes) if blocks or demand != SILENT else NOTHING_WANTED
        for duty in duties.sending:
            layout, own = duty.control, blocks[: duty.hop.entries * size]
            blocks, used = blocks[len(own) :], len(own) // size
            advice = peer.passing_advice if layout.receipts and peer.passes_advice else ABSENT
            if own or advice or (layout.has_feedback and harq.state.owes_feedback):
                feedback = harq.feedback(plan.window) if layout.has_feedback else ABSENT
                field = layout.pack(used, sparse, report, feedback, advice, ABSENT, header)
                bursts.append(self._writer.write(duty, masks, field, own, transmissions[:used]))
            sparse = max(0, sparse - used)
        peer.passes_advice = False
        return bursts

    def _for_relay(self, plan: Plan, duties: Duties, peer: _Peer, masks: Masks, now: int) -> bytes:
        """New blocks, end to end. One goes at least in every other turn, so that the relay goes
        on answering."""
        hold_back, asked_under = peer.hold_back
        count = duties.blocks - (hold_back if asked_under is plan else 0)
        count = peer.last_count = max(count, int(not peer.last_count))
        size = duties.carrying.hop.block_bytes - CHECK_BYTES
        payloads = peer.link.fill(count, size, now, label_of(self._writer.slot))
        return self._reader.seal(payloads, masks) if payloads else b""

    def _for_far_end(
        self, plan: Plan, duties: Duties, peer: _Peer, masks: Masks, now: int
    ) -> bytes:
        """New blocks, tagged and end to end, for the places that repairs leave."""
        direct = duties.carrying
        count = peer.outgoing.free_places(direct.capacity, plan.window)
        size = direct.hop.block_bytes - CHECK_BYTES
        payloads = peer.link.fill(count, size, now, label_of(self._writer.slot))
        return tagged_blocks(payloads, self._own, masks)
