"""What the nodes tell each other over ZeroMQ: plans and reports, never user data."""

from typing import Annotated

from msgspec import Meta, Struct

from common.config.schema import MAX_NODES, Strategy

PROTOCOL_VERSION = 1
#: In a beacon, this plan number means that the frame is nobody's.
NO_PLAN = 0
PLAN_NUMBERS = EPOCHS = 1 << 16
PLANS_KEPT_PER_UE = 8

Count = Annotated[int, Meta(ge=0, lt=1 << 31)]
Positive = Annotated[int, Meta(ge=1, lt=1 << 20)]
Offset = Annotated[int, Meta(gt=-(1 << 20), lt=1 << 20)]


class Slot(Struct, frozen=True):
    """One burst of a frame: to the relay from `ends`, or from the relay to them."""

    ends: Annotated[int, Meta(ge=1, le=3)]  # As common.link.blocks.Ends.
    start: Positive  # In samples from the start of the frame.
    mcs: str
    block_symbols: Positive


class Plan(Struct, tag="plan", frozen=True, cache_hash=True):
    """How one UE's frames are used. A beacon gives a frame to that UE by naming the number."""

    epoch: Annotated[
        int, Meta(ge=0, lt=EPOCHS)
    ]  # Drawn anew each time that the base station starts.
    number: Annotated[int, Meta(gt=NO_PLAN, lt=PLAN_NUMBERS)]
    ue: str
    relay: str
    strategy: Strategy
    blocks: Positive
    block_bytes: Positive
    uplinks: tuple[Slot, ...]
    downlinks: tuple[Slot, ...]
    advance_samples: Offset  # The UE sends this early, to arrive with the base station.


class Measurement(Struct, frozen=True):
    snr_db: Annotated[float, Meta(ge=-200, le=200)]
    delay_samples: Annotated[float, Meta(ge=-1e6, le=1e6)]


class Tally(Struct, frozen=True):
    """How the blocks in one slot of a plan fared at the reporting node, since its last report."""

    plan: Count
    ends: Count
    blocks: Count
    failed: Count
    hurried: Count = 0  # Of the failed, those for which the joint stage ran out of time.


class Report(Struct, tag="report", frozen=True):
    """From a relay or a UE to the base station. Listing a plan acknowledges it."""

    epoch: int | None  # None while it has no beacon.
    plans: Annotated[tuple[int, ...], Meta(max_length=PLANS_KEPT_PER_UE * MAX_NODES)]
    heard: Annotated[dict[str, Measurement], Meta(max_length=MAX_NODES)]
    tallies: tuple[Tally, ...] = ()
    wants_air: bool = False


Message = Plan | Report
