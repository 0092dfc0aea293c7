"""Holds what the relay decoded for one UE's link, and sends it on until both ends have it."""

from collections import deque
from itertools import groupby

from common.mac.blocks import Ends, ends_among
from common.mac.control import Advice, Control, Feedback, Receipt
from common.mac.harq_sender import HarqSender
from common.mac.layout import control_format
from common.mac.plan import MAX_RECEIPTS, Hop, Plan, Role
from common.node.duties import duties_of
from common.node.hop_writer import HopWriter
from common.radio.interface import Burst
from relayd.cascade import Decoded

#: In frames of the uplinks: a queue that keeps the broadcast busy; and one that would only delay.
#: Between the two, the ends are asked to send ever less. What does not fit, they send again.
_TARGET_FRAMES, _MOST_FRAMES = 2, 10
#: Whom a block is for, by whose data it holds.
_RECEIVERS = (Ends.NEITHER.value, Ends.UE.value, Ends.BASESTATION.value, Ends.BOTH.value)
_ENDS = {Role.BASESTATION: Ends.BASESTATION.value, Role.UE: Ends.UE.value}
_ALL_LOST = -1


class Forwarder:
    def __init__(self, frame: int, lead_frames: int, patience_frames: int) -> None:
        self._harq = HarqSender(frame, patience_frames)
        self._lead_frames = lead_frames
        self._receipts = {end: deque[Receipt](maxlen=MAX_RECEIPTS) for end in _ENDS}
        #: From an end that hears the far end directly, but whose own bursts come through here.
        self._passing_feedback: Feedback | None = None
        self._wanted_bytes: int | None = None  # The UE's queue report, until it is passed on.
        self._has_heard = False  # Blocks have come since the last broadcast, so a receipt is due.

    def begin_frame(self, frame: int) -> None:
        """Every block counts as lost until it is taken."""
        for receipts in self._receipts.values():
            receipts.append((frame, _ALL_LOST))

    def add(self, plan: Plan, hop: Hop, frame: int, decoded: Decoded) -> int:
        """Returns how many blocks there was no room for."""
        for end, field in zip(hop.leg.senders, decoded.controls, strict=True):
            if field:
                self._on_control(plan, end, control_format(plan, hop).unpack(field))
        first = plan.first_position(hop)
        per_frame = max([duties_of(plan, end).blocks for end in hop.leg.senders])
        queued = self._harq.unsent(_RECEIVERS[ends_among(hop.leg.senders)])
        most = (_MOST_FRAMES + self._lead_frames) * per_frame
        # Half of a collision would take a whole one's slot, while sending it again costs nothing.
        most_for_halves = most if queued < per_frame * self._lead_frames / 2 else 0
        dropped, taken, stop = 0, [0] * len(_RECEIVERS), 0
        for (ends, outcome), run in groupby(zip(decoded.holds, decoded.outcomes, strict=True)):
            start, stop = stop, stop + len(list(run))
            if not ends:
                continue
            room = (most_for_halves if outcome == "partial" else most) - queued
            count = max(0, min(stop - start, room))
            kept = list(map(bytes, decoded.tagged[start : start + count]))
            self._harq.add(kept, _RECEIVERS[ends], frame)
            taken[ends] |= (1 << count) - 1 << first + start
            queued += count
            dropped += stop - start - count
        self._has_heard |= bool(decoded.holds)
        for end in hop.leg.senders:
            own = taken[_ENDS[end]] | taken[Ends.BOTH]
            _, lost = self._receipts[end][-1]
            self._receipts[end][-1] = frame, lost & ~own
        return dropped

    def _on_control(self, plan: Plan, end: Role, control: Control) -> None:
        if end is Role.UE:
            self._wanted_bytes = control.wanted_bytes
        if not (feedback := control.feedback):
            return
        if plan.source_of(end) is Role.RELAY:
            self._harq.on_feedback(_ENDS[end], feedback)
        else:
            self._passing_feedback = feedback

    def bursts(self, plan: Plan, writer: HopWriter) -> list[Burst]:
        sending, bursts = duties_of(plan, Role.RELAY).sending, []
        taken = self._harq.take([duty.room for duty in sending], plan.window, writer.slot)
        for duty, (blocks, header) in zip(sending, taken, strict=True):
            hop = duty.hop
            feedback = self._passing_feedback if hop.feedback else None
            wanted_bytes = self._wanted_bytes if duty.control.has_queue_report else None
            if blocks or feedback or wanted_bytes or (hop.receipts and self._has_heard):
                advice = tuple([self._advice(plan, end) for end in hop.leg.receivers])
                control = Control(len(header.transmissions), header, advice, feedback, wanted_bytes)
                field, transmissions = duty.control.pack(control), bytes(header.transmissions)
                bursts.append(writer.write(duty, writer.masks(plan), field, blocks, transmissions))
        self._passing_feedback, self._wanted_bytes, self._has_heard = None, None, False
        return bursts

    def _advice(self, plan: Plan, end: Role) -> Advice:
        """It holds back in proportion to the excess, and gently, as that takes a round trip."""
        target = _TARGET_FRAMES * duties_of(plan, end).blocks
        excess = self._harq.unsent(_RECEIVERS[_ENDS[end]]) - target
        hold_back = max(0, round(excess / (3 * (self._lead_frames + 1))))
        return Advice(hold_back, list(self._receipts[end]))
