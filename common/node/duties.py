"""What a plan asks of one node, worked out once for all the slots that follow that plan."""

from dataclasses import dataclass
from functools import lru_cache

from common.mac.blocks import ends_among
from common.mac.control import ControlFormat
from common.mac.harq_sender import Capacity
from common.mac.layout import SENDERS, burst_samples, control_format, shape_of
from common.mac.plan import Hop, Plan, Role
from common.phy.waveform import Shape, Signature

#: A base station has a plan in force, and one on its way, for each UE.
_PLANS_KEPT = 256


@dataclass(frozen=True, slots=True)
class Sending:
    """A hop, as one of its senders sees it."""

    hop: Hop
    senders: tuple[Signature, ...]
    shape: Shape
    control: ControlFormat
    capacity: Capacity
    start: int  # In a frame's first slot, by this node's clock.
    slot_samples: int
    power_db: float


@dataclass(frozen=True, slots=True)
class Receiving:
    """A hop, as one of its receivers sees it."""

    hop: Hop
    index: int  # Among the plan's hops.
    senders: tuple[Signature, ...]
    shape: Shape
    control: ControlFormat
    column: int  # This node's, among the receivers.
    samples: int
    first_position: int  # Of its blocks, among all that their sender sends in a slot.


@dataclass(frozen=True, slots=True)
class Duties:
    sending: list[Sending]
    receiving: list[Receiving]
    carrying: Sending  # The first with room for blocks. Another may have only a control field.
    blocks: int  # The most that it sends in a slot.
    #: The node whose soundings tell when its bursts arrive. A UE sends early by as much as it is
    #: late, and so needs none.
    timed_by: str | None


@lru_cache(_PLANS_KEPT)
def duties_of(plan: Plan, role: Role) -> Duties:
    sending, source = (
        [_sending(plan, hop, role) for hop in plan.sent_by(role)],
        plan.source_of(role),
    )
    return Duties(
        sending,
        [_receiving(plan, hop, role) for hop in plan.received_by(role)],
        carrying=max(sending, key=lambda duty: duty.hop.blocks > 0),
        blocks=plan.blocks_sent_by(role),
        timed_by=None if source is Role.UE else plan.node_of(source),
    )


def _sending(plan: Plan, hop: Hop, role: Role) -> Sending:
    shape = shape_of(plan, hop)
    return Sending(
        hop,
        SENDERS[hop.leg],
        shape,
        control_format(plan, hop),
        Capacity(int(ends_among(hop.leg.receivers)), hop.blocks, hop.entries, shape.block_bytes),
        start=hop.start - (plan.advance_for(hop) if role is Role.UE else 0),
        slot_samples=plan.slot_samples,
        power_db=hop.power_db[hop.leg.senders.index(role)],
    )


def _receiving(plan: Plan, hop: Hop, role: Role) -> Receiving:
    return Receiving(
        hop,
        plan.hops.index(hop),
        SENDERS[hop.leg],
        shape_of(plan, hop),
        control_format(plan, hop),
        column=hop.leg.receivers.index(role),
        samples=burst_samples(plan, hop),
        first_position=plan.first_position(hop),
    )
