"""A plan: one UE's relay, and the hops of its exchange."""

from enum import Enum
from typing import Annotated

from msgspec import Meta, Struct

from common.config.schema import BASESTATION, Decibels, Name
from common.phy.numerology import Numerology

PROTOCOL_VERSION = 3
#: In a beacon, this plan number means that the slot is nobody's.
NO_PLAN = 0
PLAN_BITS = 12
PLAN_NUMBERS, EPOCHS = 1 << PLAN_BITS, 1 << 16
PLANS_KEPT_PER_UE = 8
MAX_RECEIPTS = 3
MAX_REPEATS = 4

Count = Annotated[int, Meta(ge=0, lt=1 << 31)]
Positive = Annotated[int, Meta(ge=1, lt=1 << 20)]
Offset = Annotated[int, Meta(gt=-(1 << 20), lt=1 << 20)]


class Role(Enum):
    """A node's part in a plan."""

    BASESTATION = "bs"
    RELAY = "relay"
    UE = "ue"

    __hash__ = object.__hash__


class Leg(Enum):
    """Who sends a hop, and who receives it.

    A slot has them in this order. Each node then receives before it sends, or long after.
    """

    UE_BS = "ue>bs"
    COLLISION = "bs+ue>relay"
    BS_RELAY = "bs>relay"
    UE_RELAY = "ue>relay"
    BS_UE = "bs>ue"
    BROADCAST = "relay>bs+ue"
    RELAY_UE = "relay>ue"
    RELAY_BS = "relay>bs"

    def __init__(self, value: str) -> None:
        senders, receivers = value.split(">")
        self.senders = tuple(map(Role, senders.split("+")))
        self.receivers = tuple(map(Role, receivers.split("+")))
        self.is_to_relay = Role.RELAY in self.receivers
        #: Whether its receivers keep what they could not decode, and add the repairs to it. The
        #: relay doesn't, since it has other collisions to hear: an end sends it the block again.
        self.has_harq = not self.is_to_relay
        #: Whether each block comes behind a tag, which tells an end what to XOR out of it.
        self.is_tagged = not self.is_to_relay

    __hash__ = object.__hash__  # Several times quicker than an Enum's own.


class Hop(Struct, frozen=True, cache_hash=True, kw_only=True):
    """One burst of a slot."""

    leg: Leg
    start: Positive  # In samples from the start of the frame, in its first slot.
    code: Name
    mcs: str
    power_db: tuple[Decibels, ...]  # Each sender's, relative to its full power.
    blocks: Annotated[int, Meta(ge=0, lt=1 << 20)]
    entries: Count  # The most transmissions that its header can name; to the relay, its blocks.
    block_bytes: Positive  # Without the tag.
    block_symbols: Positive
    control_symbols: Positive  # Of each sender's control field.
    feedback: bool  # Whether that field says which blocks an end has received.
    #: For how many of the last turns it says which of an end's blocks the relay has lost.
    receipts: Annotated[int, Meta(ge=0, le=MAX_RECEIPTS)]


class Plan(Struct, tag="plan", frozen=True, cache_hash=True, kw_only=True):
    """How one UE's slots are used. A beacon grants that UE a slot by naming the number."""

    epoch: Annotated[int, Meta(ge=0, lt=EPOCHS)]  # Drawn anew when the base station starts.
    number: Annotated[int, Meta(gt=NO_PLAN, lt=PLAN_NUMBERS)]
    replaces: Count  # The plan in force, which a node must keep however many offers follow.
    ue: str
    relay: str | None
    strategy: Name  # For the logs. Nodes follow the hops alone.
    window: Positive  # How many blocks may be under repair at once, for each end.
    hops: Annotated[tuple[Hop, ...], Meta(max_length=len(Leg))]
    numerology: Numerology
    slot_samples: Positive  # From one slot to the next. Repeats of the beacon shorten it.
    advance_samples: Offset  # The UE sends this early to the relay, to arrive on time.
    direct_advance_samples: Offset = 0  # And this early to the base station.
    relay_advance_samples: Offset = 0  # The relay passes requests on this early.

    def role_of(self, node: str) -> Role | None:
        roles = {BASESTATION: Role.BASESTATION, self.relay: Role.RELAY, self.ue: Role.UE}
        return roles.get(node)

    def node_of(self, role: Role) -> str:
        return {Role.BASESTATION: BASESTATION, Role.RELAY: self.relay or "", Role.UE: self.ue}[role]

    @property
    def followers(self) -> list[str]:
        """The nodes that need it, beside the base station."""
        return [self.relay, self.ue] if self.relay else [self.ue]

    def source_of(self, end: Role) -> Role:
        """Whose bursts an end receives."""
        return self.received_by(end)[0].leg.senders[0]

    def advance_for(self, hop: Hop) -> int:
        return self.advance_samples if hop.leg.is_to_relay else self.direct_advance_samples

    def blocks_sent_by(self, end: Role) -> int:
        return sum([hop.blocks for hop in self.sent_by(end)])

    def first_position(self, hop: Hop) -> int:
        """An end numbers its blocks through the slot, and those that collide come first."""
        before = self.sent_by(hop.leg.senders[0])
        return sum([earlier.blocks for earlier in before[: before.index(hop)]])

    def sent_by(self, role: Role) -> list[Hop]:
        return [hop for hop in self.hops if role in hop.leg.senders]

    def received_by(self, role: Role) -> list[Hop]:
        return [hop for hop in self.hops if role in hop.leg.receivers]
