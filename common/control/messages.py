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

Count = Annotated[int, Meta(ge=0, lt=1 << 31)]
Positive = Annotated[int, Meta(ge=1, lt=1 << 20)]
Offset = Annotated[int, Meta(gt=-(1 << 20), lt=1 << 20)]


class Role(Enum):
    """A node's part in a plan."""

    BASESTATION = "bs"
    RELAY = "relay"
    UE = "ue"


class Leg(Enum):
    """Who sends a hop, and who receives it."""

    COLLISION = "bs+ue>relay"
    BS_RELAY = "bs>relay"
    UE_RELAY = "ue>relay"
    BROADCAST = "relay>bs+ue"
    RELAY_BS = "relay>bs"
    RELAY_UE = "relay>ue"

    def __init__(self, value: str) -> None:
        senders, receivers = value.split(">")
        self.senders = tuple(map(Role, senders.split("+")))
        self.receivers = tuple(map(Role, receivers.split("+")))
        #: Whether it carries the traffic of one direction, or of both.
        self.directions = max(len(self.senders), len(self.receivers))


class Hop(Struct, frozen=True, cache_hash=True):
    """One burst of a frame."""

    leg: Leg
    start: Positive  # In samples from the start of the frame.
    code: Name
    mcs: str
    blocks: Positive
    block_symbols: Positive
    power_db: tuple[Decibels, ...]  # Each sender's, relative to its full power.


class Plan(Struct, tag="plan", frozen=True, cache_hash=True, kw_only=True):
    """How one UE's frames are used. A beacon gives a frame to that UE by naming the number."""

    epoch: Annotated[int, Meta(ge=0, lt=EPOCHS)]  # Drawn anew when the base station starts.
    number: Annotated[int, Meta(gt=NO_PLAN, lt=PLAN_NUMBERS)]
    replaces: Count  # The plan in force, which a node must keep however many offers follow.
    ue: str
    relay: str
    strategy: Name  # For the logs. Nodes follow the hops alone.
    block_bytes: Positive
    hops: Annotated[tuple[Hop, ...], Meta(max_length=len(Leg))]
    advance_samples: Offset  # The UE sends this early, to arrive with the base station.

    def role_of(self, node: str) -> Role | None:
        roles = {BASESTATION: Role.BASESTATION, self.relay: Role.RELAY, self.ue: Role.UE}
        return roles.get(node)

    def sent_by(self, role: Role) -> list[Hop]:
        return [hop for hop in self.hops if role in hop.leg.senders]

    def received_by(self, role: Role) -> list[Hop]:
        return [hop for hop in self.hops if role in hop.leg.receivers]


class Measurement(Struct, frozen=True):
    snr_db: Annotated[float, Meta(ge=-200, le=200)]
    delay_samples: Annotated[float, Meta(ge=-1e6, le=1e6)]
    level_dbfs: Decibels


#: The SNRs at one moment of a burst, as common/phy/effective_snr.py sums them up.
Moment = Annotated[list[Decibels], Meta(min_length=5, max_length=5)]


class Tally(Struct, frozen=True):
    """How the blocks of one hop of a plan fared at the reporting node, since its last report."""

    plan: Count
    hop: Count  # An index into the plan's hops.
    blocks: Count
    failed: Count
    out_of_time: Count = 0  # Of the failed, those for which a stage had no time.
    moments: Annotated[list[Moment], Meta(max_length=MAX_MOMENTS)] = field(default_factory=list)

    @property
    def is_sound(self) -> bool:
        return self.blocks > 0 and self.out_of_time <= self.failed <= self.blocks


class Report(Struct, tag="report", frozen=True):
    """From a relay or a UE to the base station. Listing a plan acknowledges it."""

    epoch: int | None  # None while it has no beacon.
    plans: Annotated[tuple[int, ...], Meta(max_length=PLANS_KEPT_PER_UE * MAX_NODES)]
    heard: Annotated[dict[str, Measurement], Meta(max_length=MAX_NODES)]
    tallies: tuple[Tally, ...] = ()
    wants_air: bool = False
    stages: Annotated[tuple[Name, ...], Meta(max_length=64)] = ()  # Those that a relay runs.


Message = Plan | Report
