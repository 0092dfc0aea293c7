"""Holds what the relay decoded for one UE's link, and sends it on until both ends have it."""

from functools import lru_cache
from typing import NamedTuple

from c_kernels.native import ffi, kernels
from common.mac.blocks import ends_among
from common.mac.control import (
    ABSENT,
    NO_REPORT,
    NOTHING_WANTED,
    ControlFormat,
    label_of,
    new_control,
)
from common.mac.harq_sender import HarqSender, Uplink
from common.mac.hops import Hop, Turn
from common.mac.layout import Layout
from common.mac.plan import Role
from common.node.duties import duties_of
from common.node.hop_writer import HopWriter
from relayd.cascade import Decoded

#: In turns of the uplinks: a queue that keeps the broadcast busy; and one that would only delay.
#: Between the two, the ends are asked to send ever less. What does not fit, they send again.
_TARGET_TURNS, _MOST_TURNS = 2, 10
#: In the order in which arrays have them.
_ENDS = (Role.BASESTATION, Role.UE)
_UE = _ENDS.index(Role.UE)


class _Incoming(NamedTuple):
    """What a turn says of one hop to the relay."""

    control: ControlFormat
    senders: list[int]
    ends: int  # The same, as Ends.
    first_position: int
    blocks: int  # The most that a sender has in a turn, in all its hops.


class _Forwarding:
    """What the relay needs of a turn."""

    def __init__(self, turn: Turn, layout: Layout) -> None:
        #: By end: the blocks that it sends here in a turn, and whether it hears from here.
        uplinks = turn.received_by(Role.RELAY)
        self.blocks = [sum([up.blocks for up in uplinks if end in up.leg.senders]) for end in _ENDS]
        self.is_receiver = [turn.source_of(end) is Role.RELAY for end in _ENDS]
        self.incoming = {
            hop.leg: _Incoming(
                hop.control,
                senders := [_ENDS.index(end) for end in hop.leg.senders],
                int(ends_among(hop.leg.senders)),
                turn.first_position(hop),
                max(1, *[self.blocks[end] for end in senders]),
            )
            for hop in uplinks
        }
        self.sending = duties_of(turn, Role.RELAY, layout).sending
        self.capacities = [duty.capacity for duty in self.sending]
        #: By hop, whom its advice is for. An end that sends nothing here passes it to the other.
        self.advised = [
            [
                end if self.blocks[end] else 1 - end
                for end in map(_ENDS.index, duty.hop.leg.receivers)
            ]
            for duty in self.sending
        ]


_forwarding_of = lru_cache(maxsize=256)(_Forwarding)


class Forwarder:
    def __init__(self, slot: int, layout: Layout) -> None:
        self._harq = HarqSender(slot, layout.patience_turns)
        self._layout = layout
        self._lead_slots, self._horizon_slots = layout.lead_slots, layout.horizon_slots
        self._control = new_control()
        self._feedback = ffi.addressof(self._control, "feedback")
        self._advice = ffi.new("Advice[2]")
        self._advice_for = [self._advice + end for end in range(len(_ENDS))]
        #: From an end that hears the far end directly, but whose own bursts come through here;
        #: and the slot that brought it, until it is passed on.
        self._passing_feedback = ffi.new("Feedback *")
        self._passing_since: int | None = None
        self._report = NO_REPORT  # The UE's queue report, until it is passed on.
        self._has_heard = False  # Blocks have come since the last broadcast, so a receipt is due.
        #: By end: whether its last turn was one sparse block, and when it was told to skip one.
        self._trickles = [False] * len(_ENDS)
        self._paused_slots = [slot] * len(_ENDS)

    def begin_slot(self, slot: int) -> None:
        """Every block counts as lost until it is taken."""
        kernels.advice_begin_slot(self._advice, label_of(slot))

    def add(self, turn: Turn, hop: Hop, slot: int, decoded: Decoded) -> int:
        """Returns how many blocks there was no room for."""
        route, control, sparse = _forwarding_of(turn, self._layout), self._control, [0, 0]
        layout, senders, ends, first_position, blocks = route.incoming[hop.leg]
        for end, field in zip(senders, decoded.controls, strict=True):
            if not field:
                continue
            layout.unpack(field, control)
            sparse[end] = control.sparse
            self._trickles[end] = control.sparse == route.blocks[end] == 1
            if end == _UE:
                self._report = control.report
            if route.is_receiver[end]:
                self._harq.on_feedback(1 << end, self._feedback, slot - self._horizon_slots)
            elif self._feedback.stream:
                self._passing_feedback[0], self._passing_since = control.feedback, slot
        if not decoded.holds:
            return 0
        self._has_heard = True
        most = (_MOST_TURNS + self._lead_slots) * blocks
        # Half of a collision would take a whole one's place, while sending it again costs nothing.
        few = (blocks * self._lead_slots + 1) // 2
        rows = decoded.tagged
        uplink = Uplink(ends, first_position, decoded.full_blocks, sparse, most, few, rows.shape[1])
        return self._harq.forward(uplink, rows, decoded.holds, self._advice, slot)

    def write(self, turn: Turn, writer: HopWriter, channel_report: int) -> None:
        route, masks = _forwarding_of(turn, self._layout), writer.masks(turn.plan)
        loads = self._harq.take(route.capacities, turn.plan.exchange.window, writer.slot)
        for duty, advised, load in zip(route.sending, route.advised, loads, strict=True):
            (blocks, transmissions, header), layout, feedback = load, duty.hop.control, ABSENT
            if self._passing_since is not None and layout.has_feedback:
                feedback = self._passing_feedback
                feedback.waited_slots = writer.slot - self._passing_since
            if (
                blocks
                or feedback
                or (layout.receipts and self._has_heard)
                or (layout.has_queue_report and self._report > NOTHING_WANTED)
            ):
                for end in advised if layout.receipts else ():
                    self._advise(end, route.blocks[end], writer.slot)
                first, last = self._advice_for[advised[0]], self._advice_for[advised[-1]]
                parts = self._report, feedback, first, last, header, channel_report
                field = layout.pack(len(transmissions), 0, *parts)
                writer.write(duty, masks, field, blocks, transmissions)
        self._passing_since, self._report, self._has_heard = None, NO_REPORT, False

    def _advise(self, end: int, blocks: int, slot: int) -> None:
        """It holds back in proportion to the excess, and gently, as that takes a round trip."""
        queued = self._harq.unsent[1 - end]
        excess = queued - _TARGET_TURNS * blocks
        hold_back = round(excess / (3 * self._horizon_slots)) if excess > 0 else 0
        # Sparse data fills every turn with repeats, so its queue would stand for ever.
        is_new = slot - self._paused_slots[end] > 2 * self._horizon_slots
        if queued and self._trickles[end] and is_new:
            hold_back, self._paused_slots[end] = 1, slot
        self._advice_for[end].hold_back = hold_back
