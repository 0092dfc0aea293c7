"""What a turn asks of one node, worked out once for all the slots that have the same grant."""

from functools import lru_cache

from msgspec import Struct

from common.mac.blocks import ends_among
from common.mac.grants import CUT_STEP_DB
from common.mac.harq_sender import Capacity
from common.mac.hops import Hop, Turn
from common.mac.layout import SENDERS, Layout
from common.mac.plan import Leg, Role
from common.phy.waveform import Shape, Signature

_TURNS_KEPT = 512


class Sending(Struct, frozen=True):
    """A hop, as one of its senders sees it."""

    hop: Hop
    senders: tuple[Signature, ...]
    shape: Shape
    capacity: Capacity
    start: int  # In a frame's first slot, by this node's clock.
    slot_samples: int
    power_db: float


class Receiving(Struct, frozen=True):
    """A hop, as one of its receivers sees it."""

    hop: Hop
    senders: tuple[Signature, ...]
    shape: Shape
    column: int  # This node's, among the receivers.
    start: int  # In a frame's first slot, before the delay of the node that times it.
    samples: int
    first_position: int  # Of its blocks, among all that their sender sends in a slot.


class Duties(Struct, frozen=True):
    sending: list[Sending]
    receiving: list[Receiving]
    carrying: Sending  # The first with room for blocks. Another may have only a control field.
    blocks: int  # The most that it sends in a slot.
    #: The node whose soundings tell when its bursts arrive. A UE sends early by as much as it is
    #: late, and so needs none. Nor does a relay, whose clock follows the base station's bursts.
    timed_by: str | None


@lru_cache(_TURNS_KEPT)
def duties_of(turn: Turn, role: Role, layout: Layout) -> Duties:
    sending = [_sending(turn, hop, role, layout) for hop in turn.sent_by(role)]
    source = turn.source_of(role)
    return Duties(
        sending,
        [_receiving(turn, hop, role, layout) for hop in turn.received_by(role)],
        carrying=max(sending, key=lambda duty: duty.hop.blocks > 0),
        blocks=turn.blocks_sent_by(role),
        timed_by=None if source is Role.UE or role is Role.RELAY else turn.plan.node_of(source),
    )


def _sending(turn: Turn, hop: Hop, role: Role, layout: Layout) -> Sending:
    shape, leg, plan = hop.shape(turn.numerology), hop.leg, turn.plan
    is_cut = role is Role.UE and leg is Leg.COLLISION
    entries = hop.control.entries
    return Sending(
        hop,
        SENDERS[leg],
        shape,
        Capacity(int(ends_among(leg.receivers)), hop.blocks, entries, shape.block_bytes),
        start=layout.start_of(turn, hop) + plan.lateness_samples(role, leg.phase),
        slot_samples=plan.timing.slot_samples,
        power_db=hop.power_db[leg.senders.index(role)] - is_cut * CUT_STEP_DB * turn.grant.cut,
    )


def _receiving(turn: Turn, hop: Hop, role: Role, layout: Layout) -> Receiving:
    leg, plan = hop.leg, turn.plan
    lateness = plan.lateness_samples(leg.senders[0], leg.phase)
    if leg.senders[0] is Role.UE:
        lateness += plan.advance_samples if leg.is_to_relay else plan.direct_advance_samples
    return Receiving(
        hop,
        SENDERS[leg],
        hop.shape(turn.numerology),
        column=leg.receivers.index(role),
        start=layout.start_of(turn, hop) + lateness,
        samples=hop.symbols * turn.numerology.symbol_samples,
        first_position=turn.first_position(hop),
    )
