"""A plan: one UE's relay, and the legs of its exchange.

It holds what lasts. When, where and how fast each leg is sent is left to the grants.
"""

from enum import Enum
from typing import Annotated

from msgspec import Meta, Struct

from common.config.schema import BASESTATION, Decibels, Name
from common.phy.numerology import Numerology

PROTOCOL_VERSION = 3
#: In a beacon, this plan number means that the slot is nobody's.
NO_PLAN = 0
PLAN_BITS = 10
PLAN_NUMBERS, EPOCHS = 1 << PLAN_BITS, 1 << 16
PLANS_KEPT_PER_UE = 8
MAX_RECEIPTS = 3
MAX_REPEATS = 4
#: A grant names a rate by its place in the plan's list, for at most so many legs of each phase.
RATE_BITS, RATES_A_PHASE = 6, 2
#: A slot's phases. The base station sends only in the first, and a relay only in the second.
FIRST_PHASE, SECOND_PHASE = 0, 1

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

    A slot has them in this order.
    """

    COLLISION = "bs+ue>relay"
    BS_RELAY = "bs>relay"
    UE_RELAY = "ue>relay"
    BS_UE = "bs>ue"
    BROADCAST = "relay>bs+ue"
    RELAY_UE = "relay>ue"
    RELAY_BS = "relay>bs"
    UE_BS = "ue>bs"

    def __init__(self, value: str) -> None:
        senders, receivers = value.split(">")
        self.senders = tuple(map(Role, senders.split("+")))
        self.receivers = tuple(map(Role, receivers.split("+")))
        self.links = tuple((one, other) for one in self.senders for other in self.receivers)
        self.is_to_relay = Role.RELAY in self.receivers
        is_first = self.is_to_relay or Role.BASESTATION in self.senders
        self.phase = FIRST_PHASE if is_first else SECOND_PHASE
        #: Whether its receivers keep what they could not decode, and add the repairs to it. The
        #: relay doesn't, since it has other collisions to hear: an end sends it the block again.
        self.has_harq = not self.is_to_relay
        #: Whether each block comes behind a tag, which tells an end what to XOR out of it.
        self.is_tagged = not self.is_to_relay

    __hash__ = object.__hash__  # Several times quicker than an Enum's own.


class LegPlan(Struct, frozen=True, cache_hash=True, kw_only=True):
    leg: Leg
    block_bytes: Positive  # Without the tag.
    power_db: tuple[Decibels, ...]  # Each sender's, relative to its full power.
    #: Whether it takes as many blocks as its phase has room for. Two that do share the room in
    #: proportion to their `blocks`, which are otherwise the count itself.
    fills: bool
    blocks: Annotated[int, Meta(ge=0, lt=1 << 20)]
    mcs: str | None  # None leaves it to each grant.
    stretches: bool  # Whether the symbols that its phase has left over lower its code rate.
    #: The most bits on each tone of its control field.
    control_bits: Annotated[float, Meta(ge=0.05, le=2)]
    #: Repairs share a block's place, so its header has so many more entries for each place.
    spare_entries: Annotated[float, Meta(ge=0, le=1)]
    feedback: bool  # Whether its control field says which blocks an end has received.
    #: For how many of the last turns that says which of an end's blocks the relay has lost.
    receipts: Annotated[int, Meta(ge=0, le=MAX_RECEIPTS)]


Legs = Annotated[tuple[LegPlan, ...], Meta(min_length=1, max_length=len(Leg))]


class Exchange(Struct, frozen=True, cache_hash=True, kw_only=True):
    """All that the bursts of a grant follow from."""

    #: A grant picks one. Under `auto` the ends may collide in one, and take turns in the other.
    first_phases: Annotated[tuple[Legs, ...], Meta(min_length=1, max_length=2)]
    second_phase: Legs
    code: Name
    rates: Annotated[tuple[str, ...], Meta(min_length=1, max_length=1 << RATE_BITS)]
    window: Positive  # How many blocks may be under repair at once, for each end.
    #: The most that fill a leg to the relay on the whole band. Receipts have a bit for each.
    most_blocks: Positive
    #: Of the channel report in the relay's control field to the base station; 0 for none.
    report_bits: Annotated[int, Meta(ge=0, le=32)]
    #: The silence where a UE stops sending and starts to listen within a phase, or the reverse.
    turnaround_symbols: Positive

    @property
    def legs(self) -> list[LegPlan]:
        return [leg for legs in (*self.first_phases, self.second_phase) for leg in legs]


class Timing(Struct, frozen=True, cache_hash=True):
    """Plans that agree on these can share a slot."""

    slot_samples: Positive  # From one slot to the next. Repeats of the beacon shorten it.
    slot_symbols: Positive  # Of both phases together.
    #: The base station hears every second phase this late, as nearer senders wait for the others.
    return_delay_samples: Offset


class Plan(Struct, tag="plan", frozen=True, cache_hash=True, kw_only=True):
    """How one UE's grants are used. A grant names the plan by its number."""

    epoch: Annotated[int, Meta(ge=0, lt=EPOCHS)]  # Drawn anew when the base station starts.
    number: Annotated[int, Meta(gt=NO_PLAN, lt=PLAN_NUMBERS)]
    replaces: Count  # The plan in force, which a node must keep however many offers follow.
    ue: str
    relay: str | None
    strategy: Name  # For the logs. Nodes follow the legs alone.
    exchange: Exchange
    numerology: Numerology
    timing: Timing
    is_probing: bool = False  # Whether the UE sends a probe in each frame while it has traffic.
    #: The timing advances: how late the relay hears the UE's soundings, and the base station the
    #: UE's and the relay's.
    advance_samples: Offset = 0
    direct_advance_samples: Offset = 0
    relay_advance_samples: Offset = 0

    def role_of(self, node: str) -> Role | None:
        roles = {BASESTATION: Role.BASESTATION, self.relay: Role.RELAY, self.ue: Role.UE}
        return roles.get(node)

    def node_of(self, role: Role) -> str:
        return {Role.BASESTATION: BASESTATION, Role.RELAY: self.relay or "", Role.UE: self.ue}[role]

    @property
    def followers(self) -> list[str]:
        """The nodes that need it, beside the base station."""
        return [self.relay, self.ue] if self.relay else [self.ue]

    def lateness_samples(self, sender: Role, phase: int) -> int:
        """How long after a hop's place in the slot a node sends it, by its own clock."""
        if phase == FIRST_PHASE:
            return -self.advance_samples if sender is Role.UE else 0
        advance = self.direct_advance_samples if sender is Role.UE else self.relay_advance_samples
        return self.timing.return_delay_samples - advance
