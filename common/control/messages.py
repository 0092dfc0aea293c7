"""What the nodes tell each other over ZeroMQ: plans and reports, never user data."""

from enum import Enum
from typing import Annotated

from msgspec import Meta, Struct, field

from common.config.schema import BASESTATION, MAX_NODES, Decibels, Name

PROTOCOL_VERSION = 2
#: In a beacon, this plan number means that the frame is nobody's.
NO_PLAN = 0
PLAN_NUMBERS = EPOCHS = 1 << 16
PLANS_KEPT_PER_UE = 8
MAX_MOMENTS = 32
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

    A frame has them in this order. Each node then receives before it sends, or long after.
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
        #: Whether it goes to the relay. Every other hop is repaired by hybrid ARQ.
        self.is_uplink = Role.RELAY in self.receivers

    __hash__ = object.__hash__  # Several times quicker than an Enum's own.


class Hop(Struct, frozen=True, cache_hash=True, kw_only=True):
    """One burst of a frame."""

    leg: Leg
    start: Positive  # In samples from the start of the frame.
    code: Name
    mcs: str
    power_db: tuple[Decibels, ...]  # Each sender's, relative to its full power.
    blocks: Annotated[int, Meta(ge=0, lt=1 << 20)]
    entries: Count  # The most transmissions that its header can name; to the relay, its blocks.
    block_bytes: Positive  # Without the tag.
    block_symbols: Positive
    control_symbols: Positive  # Of each sender's control field.
    feedback: bool  # Whether that field says which blocks an end has received.
    #: For how many of the last frames it says which of an end's blocks the relay has lost.
    receipts: Annotated[int, Meta(ge=0, le=MAX_RECEIPTS)]


class Plan(Struct, tag="plan", frozen=True, cache_hash=True, kw_only=True):
    """How one UE's frames are used. A beacon gives a frame to that UE by naming the number."""

    epoch: Annotated[int, Meta(ge=0, lt=EPOCHS)]  # Drawn anew when the base station starts.
    number: Annotated[int, Meta(gt=NO_PLAN, lt=PLAN_NUMBERS)]
    replaces: Count  # The plan in force, which a node must keep however many offers follow.
    ue: str
    relay: str | None
    strategy: Name  # For the logs. Nodes follow the hops alone.
    window: Positive  # How many blocks may be under repair at once, for each end.
    hops: Annotated[tuple[Hop, ...], Meta(max_length=len(Leg))]
    advance_samples: Offset  # The UE sends this early to the relay, to arrive on time.
    direct_advance_samples: Offset = 0  # And this early to the base station.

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
        return self.advance_samples if hop.leg.is_uplink else self.direct_advance_samples

    def blocks_sent_by(self, end: Role) -> int:
        return sum([hop.blocks for hop in self.sent_by(end)])

    def first_position(self, hop: Hop) -> int:
        """An end numbers its blocks through the frame, and those that collide come first."""
        before = self.sent_by(hop.leg.senders[0])
        return sum([earlier.blocks for earlier in before[: before.index(hop)]])

    def sent_by(self, role: Role) -> list[Hop]:
        return [hop for hop in self.hops if role in hop.leg.senders]

    def received_by(self, role: Role) -> list[Hop]:
        return [hop for hop in self.hops if role in hop.leg.receivers]


class Repeat(Struct, tag="repeat", frozen=True):
    """Tells a relay in which slot at the frame's end to repeat the beacon, if in any."""

    epoch: int
    slot: Annotated[int, Meta(ge=0, lt=MAX_REPEATS)] | None


class Measurement(Struct, frozen=True):
    snr_db: Annotated[float, Meta(ge=-200, le=200)]
    delay_samples: Annotated[float, Meta(ge=-1e6, le=1e6)]
    level_dbfs: Decibels


#: The SNRs at one moment of a burst, as common.phy.moments.py sums them up.
Moment = Annotated[list[Decibels], Meta(min_length=5, max_length=5)]


class Tally(Struct, frozen=True):
    """How the blocks of one hop of a plan fared at the reporting node, since its last report."""

    plan: Count
    hop: Count  # An index into the plan's hops.
    blocks: Count  # Those that were sent for the first time.
    failed: Count
    out_of_time: Count = 0  # Of the failed, those for which a stage had no time.
    repairs: Count = 0  # Later transmissions of blocks that were still lacking.
    repaired: Count = 0  # Of those, the ones that succeeded.
    moments: Annotated[list[Moment], Meta(max_length=MAX_MOMENTS)] = field(default_factory=list)

    @property
    def is_sound(self) -> bool:
        return self.out_of_time <= self.failed <= self.blocks and self.repaired <= self.repairs


class Report(Struct, tag="report", frozen=True):
    """From a relay or a UE to the base station. Listing a plan acknowledges it."""

    epoch: int | None  # None while it has no beacon.
    plans: Annotated[tuple[int, ...], Meta(max_length=PLANS_KEPT_PER_UE * MAX_NODES)]
    heard: Annotated[dict[str, Measurement], Meta(max_length=MAX_NODES)]
    tallies: tuple[Tally, ...] = ()
    wants_air: bool = False
    wanted_bytes: Count = 0  # What a UE would like to send in each of its frames.
    stages: Annotated[tuple[Name, ...], Meta(max_length=64)] = ()  # Those that a relay runs.
    repeat_slot: int | None = None  # In which a relay repeats the beacon.
    is_hidden: bool = False  # A UE that cannot rely on the base station's beacon.
    repeater: Name | None = None  # The relay whose repeat it follows.


Message = Plan | Repeat | Report
