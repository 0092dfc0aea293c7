"""An end of the exchange, at the base station or a UE: it sends and receives its turns' hops."""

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
from common.mac.hops import Turn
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
#: After a missed last call, so many turns are sent early before one is left for it again.
_EARLY_TURNS = 8
_EVERY_BLOCK = (1 << MAX_BLOCKS) - 1


class _Peer:
    """What an end keeps for one UE's link."""

    def __init__(
        self, link: DataLink, reader: HopReader, max_soft_bytes: int, layout: Layout, slot: int
    ) -> None:
        self.link, self.reader = link, reader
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
        if self.link.carried_bytes != self._carried_bytes:
            self._waits, self._carried_bytes = 0, self.link.carried_bytes
        self._waits += demand != SILENT
        return demand == SILENT or self._waits <= self._most_waits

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
        self._counts = dict.fromkeys(COUNTS, 0)
        self._writer = HopWriter(role, layout, clock)
        self._control = new_control()
        self._feedback = ffi.addressof(self._control, "feedback")
        self._advice = [self._control.advice + column for column in range(2)]
        self._peers: dict[str, _Peer] = {}
        #: At the base station, by UE: the bytes that it wants to send in a turn. A UE with nothing
        #: to say is silent, so its last report need not be zero.
        self.queue_reports: dict[str, int] = {}
        #: And its relay's channel report.
        self.channel_reports: dict[str, int] = {}
        #: This slot's turns, each with its duties and when each of its bursts is due.
        self._expected: list[tuple[Plan, Duties, list[tuple[Receiving, int]]]] = []
        self._heard_by = 0  # The radio time at which the last of those ends, if it is on time.
        #: The turns of the latest slot, and its number, if they have been left for the last call.
        self._open: tuple[list[Turn], int] | None = None
        #: Not zero if the host missed a last call. It counts down, as a link that is never silent
        #: would otherwise leave no turn open to try again.
        self._early_turns = _EARLY_TURNS

    def forget(self) -> None:
        self._peers.clear()
        self._open = None

    def send(self, turns: list[Turn], now: int) -> list[Burst]:
        """The bursts for the slot at the horizon. A hop with nothing to say stays silent.

        A quiet link's acknowledgements wait for the last call, or they would take the turn from a
        packet that comes before then.
        """
        slot = self._clock.slot + self._layout.horizon_slots
        self._early_turns = _EARLY_TURNS if self._open else max(self._early_turns - 1, 0)
        waits = not self._early_turns
        for turn in turns:
            peer = self._peer(turn.plan.ue)
            peer.begin_turn(turn.plan, self._duties(turn), slot)
            peer.link.advance(now)
            demand = peer.link.demand
            waits = waits and demand != BUSY and peer.can_wait(demand)
        bursts = [] if waits else self._bursts(turns, slot, now)
        self._open = None if bursts else (turns, slot)
        return bursts

    @property
    def last_call(self) -> int | None:
        """An end with no data to send can wait for some until shortly before its burst, but not
        past the bursts that it is listening for: the next turn begins with those."""
        if self._open is None:
            return None
        (turns, slot), clock, layout = self._open, self._clock, self._layout
        start = min([self._duties(turn).sending[0].start for turn in turns])
        slot_samples = turns[0].plan.timing.slot_samples
        time = clock.time_in(slot, start, slot_samples) - layout.lead_samples
        if self._expected:
            time = min(time, self._heard_by)
        began = clock.time_in(clock.slot, 0, slot_samples)
        return time if slot - clock.slot == layout.lead_slots and time > began else None

    def send_late(self, now: int, seconds_until: SecondsUntil) -> list[Burst]:
        """A host that wakes too late for the slot leaves everything to the next."""
        last_call, left, self._open = self.last_call, self._open, None
        is_met = last_call is not None and seconds_until(last_call + self._layout.late_samples) > 0
        self._early_turns = 0 if is_met else _EARLY_TURNS
        return self._bursts(*left, now) if left and is_met else []

    def expect(self, turns: list[Turn]) -> Span | None:
        """Where this slot's bursts for this end will be, going by their senders' soundings."""
        clock, starts, stops = self._clock, [], []
        self._expected = []
        for turn in turns:
            duties, plan = self._duties(turn), turn.plan
            delay = 0.0 if duties.timed_by is None else self._meter.delay_samples(duties.timed_by)
            if delay is None:
                continue
            dues = [
                (duty, clock.offset_in(clock.slot, duty.start + delay, plan.timing.slot_samples))
                for duty in duties.receiving
            ]
            self._expected.append((plan, duties, dues))
            starts.append(dues[0][1])
            stops.append(dues[-1][1] + dues[-1][0].samples)
        if not starts:
            return None
        self._heard_by = clock.origin + max(stops)
        return min(starts) - self._layout.margin, max(stops) + self._layout.margin

    def receive(self, samples: Samples, now: int) -> list[str]:
        """Give the links what this slot has brought. Returns the UEs for which that is anything."""
        return [
            plan.ue
            for plan, duties, dues in self._expected
            if self._receive(samples, plan, duties, dues, now)
        ]

    def _receive(
        self,
        samples: Samples,
        plan: Plan,
        duties: Duties,
        dues: list[tuple[Receiving, int]],
        now: int,
    ) -> bool:
        clock, peer = self._clock, self._peer(plan.ue)
        harq, window = peer.incoming, plan.exchange.window
        blocks: dict[int, bytes | None] = {}
        harq.begin_turn()
        masks = link_masks(self._cell_id, plan.ue, plan.epoch, clock.slot)
        for duty, due in dues:
            hop, heard = duty.hop, self._receiver.prepare(duty.senders, duty.shape)
            if not heard.listen(samples, due, clock.frequency, masks):
                continue
            if not (field := heard.control(0)):
                self._meter.count(plan.number, hop.leg, clock.slot, heard, hop.blocks, hop.blocks)
                continue
            hop.control.unpack(field, self._control)
            self._obey(plan, duties, duty, peer)
            transmissions, numbers = harq.on_header(self._control, duty.column, window)
            counts, decoded = peer.reader.read(heard, masks, transmissions, numbers, harq.soft)
            harq.accept(list(decoded))
            blocks |= decoded
            self._meter.count(plan.number, hop.leg, clock.slot, heard, *counts)
        order = sorted(blocks)
        if not (payloads := list(filter(None, map(blocks.get, order)))):
            return False
        peer.link.absorb(payloads, now, order[-1], harq.state.awaited)
        return True

    def status(self) -> dict[str, int]:
        return self._counts.copy()

    @property
    def soft_bytes(self) -> int:
        return sum(peer.incoming.soft.bytes for peer in self._peers.values())

    def reset_counters(self) -> None:
        self._counts.update(dict.fromkeys(COUNTS, 0))

    def _duties(self, turn: Turn) -> Duties:
        return duties_of(turn, self._role, self._layout)

    def _peer(self, ue: str) -> _Peer:
        if ue not in self._peers:
            soft_bytes = MAX_SOFT_BYTES // len(self._links)
            layout, slot = self._layout, self._clock.slot
            reader = HopReader(self._own, layout.max_rows, self._counts)
            self._peers[ue] = _Peer(self._links[ue], reader, soft_bytes, layout, slot)
        return self._peers[ue]

    def _obey(self, plan: Plan, duties: Duties, duty: Receiving, peer: _Peer) -> None:
        """Act on all of a control field but its header."""
        layout = duty.hop.control
        if self._role is Role.BASESTATION:
            if (report := self._control.report) != NO_REPORT:
                self.queue_reports[plan.ue] = REPORTED_BYTES[report]
            if layout.channel_bits:
                self.channel_reports[plan.ue] = self._control.channels
        if layout.has_feedback:
            listened_slot = self._clock.slot - self._layout.horizon_slots
            peer.outgoing.on_feedback(self._far, self._feedback, listened_slot)
        if not layout.receipts:
            return
        advice = self._advice[duty.column]
        if not duties.carrying.hop.leg.is_to_relay:
            peer.passing_advice[0], peer.passes_advice = advice[0], True
        elif advice.labels[0]:
            peer.hold_back = advice.hold_back, plan
            for label, lost in layout.losses(advice):
                peer.link.on_lost(label, lost)

    def _bursts(self, turns: list[Turn], slot: int, now: int) -> list[Burst]:
        self._writer.begin(slot, turns)
        for turn in turns:
            self._write(turn.plan, self._duties(turn), now)
        return self._writer.finish()

    def _write(self, plan: Plan, duties: Duties, now: int) -> None:
        """Blocks to the relay fill a collision first, and then the hop that this end has to
        itself. Where blocks go straight to the far end, a hop to the relay has only feedback."""
        peer, slot, window = self._peers[plan.ue], self._writer.slot, plan.exchange.window
        masks, link, harq = self._writer.masks(plan), peer.link, peer.incoming
        carrying, transmissions, header = duties.carrying, b"", ABSENT
        size = carrying.shape.block_bytes
        if carrying.hop.leg.is_to_relay:
            blocks = self._for_relay(plan, duties, peer, masks, now)
        else:
            blocks = self._for_far_end(plan, duties, peer, masks, now)
            peer.outgoing.add(blocks, size, self._far, link.sparse_blocks, slot)
            ((blocks, transmissions, header),) = peer.outgoing.take(
                [carrying.capacity], window, slot
            )
        report, sparse = NO_REPORT, link.sparse_blocks
        if self._role is Role.UE:
            report = report_of(link.wanted_bytes) if blocks or link.wants_air else NOTHING_WANTED
        for duty in duties.sending:
            layout = duty.hop.control
            own = blocks[: layout.entries * size]
            blocks, used = blocks[len(own) :], len(own) // size
            advice = peer.passing_advice if layout.receipts and peer.passes_advice else ABSENT
            if own or advice or (layout.has_feedback and harq.state.owes_feedback):
                feedback = harq.feedback(window) if layout.has_feedback else ABSENT
                field = layout.pack(used, sparse, report, feedback, advice, ABSENT, header)
                self._writer.write(duty, masks, field, own, transmissions[:used])
            sparse = max(0, sparse - used)
        peer.passes_advice = False

    def _for_relay(self, plan: Plan, duties: Duties, peer: _Peer, masks: Masks, now: int) -> bytes:
        """New blocks, end to end. One goes at least in every other turn, so that the relay goes
        on answering."""
        hold_back, asked_under = peer.hold_back
        count = duties.blocks - (hold_back if asked_under is plan else 0)
        count = peer.last_count = max(count, int(not peer.last_count))
        size = duties.carrying.hop.block_bytes - CHECK_BYTES
        payloads = peer.link.fill(count, size, now, label_of(self._writer.slot))
        return peer.reader.seal(payloads, masks) if payloads else b""

    def _for_far_end(
        self, plan: Plan, duties: Duties, peer: _Peer, masks: Masks, now: int
    ) -> bytes:
        """New blocks, tagged and end to end, for the places that repairs leave."""
        direct = duties.carrying
        count = peer.outgoing.free_places(direct.capacity, plan.exchange.window)
        size = direct.hop.block_bytes - CHECK_BYTES
        payloads = peer.link.fill(count, size, now, label_of(self._writer.slot))
        return tagged_blocks(payloads, self._own, masks)
