"""What the nodes tell each other over ZeroMQ: plans and reports, never user data."""

from typing import Annotated

from msgspec import Meta, Struct, field

from common.config.schema import MAX_NODES, Decibels, Name
from common.mac.plan import MAX_REPEATS, PLANS_KEPT_PER_UE, Count, Leg, Plan

MAX_MOMENTS = 32
#: A tally names a slot modulo this.
TALLY_SLOTS = 1 << 16


class Repeat(Struct, tag="repeat", frozen=True):
    """Tells a relay in which place at the frame's end to repeat the beacon, if in any."""

    epoch: int
    place: Annotated[int, Meta(ge=0, lt=MAX_REPEATS)] | None


class Measurement(Struct, frozen=True):
    snr_db: Annotated[float, Meta(ge=-200, le=200)]
    delay_samples: Annotated[float, Meta(ge=-1e6, le=1e6)]
    level_dbfs: Decibels
    #: How far `snr_db`, a mean in dB, lies under the SNR of the mean power. Only fading parts them.
    fade_depth_db: Annotated[float, Meta(ge=0, le=200)] = 0.0


#: Those of one moment of a burst, as common/phy/moments.py lays them out.
EffectiveSnrs = Annotated[list[Decibels], Meta(min_length=7, max_length=7)]


class Tally(Struct, frozen=True):
    """How the blocks of one leg of a plan fared at the reporting node, since its last report."""

    plan: Count
    leg: Leg
    bursts: Count
    blocks: Count  # Those that were sent for the first time.
    failed: Count
    out_of_time: Count = 0  # Of the failed, those for which a stage had no time.
    repairs: Count = 0  # Later transmissions of blocks that were still lacking.
    repaired: Count = 0  # Of those, the ones that succeeded.
    moments: Annotated[list[EffectiveSnrs], Meta(max_length=MAX_MOMENTS)] = field(
        default_factory=list
    )
    #: That of each moment, by which the base station finds the grant that it was under.
    slots: Annotated[list[Count], Meta(max_length=MAX_MOMENTS)] = field(default_factory=list)

    @property
    def is_sound(self) -> bool:
        return (
            self.out_of_time <= self.failed <= self.blocks
            and self.repaired <= self.repairs
            and len(self.moments) == len(self.slots)
        )


class Report(Struct, tag="report", frozen=True):
    """From a relay or a UE to the base station. Listing a plan acknowledges it."""

    epoch: int | None  # None while it has no beacon.
    plans: Annotated[tuple[int, ...], Meta(max_length=PLANS_KEPT_PER_UE * MAX_NODES)]
    heard: Annotated[dict[str, Measurement], Meta(max_length=MAX_NODES)]
    tallies: tuple[Tally, ...] = ()
    stages: Annotated[tuple[Name, ...], Meta(max_length=64)] = ()  # Those that a relay runs.
    repeat_place: int | None = None  # In which a relay repeats the beacon.
    is_hidden: bool = False  # A UE that cannot rely on the base station's beacon.
    repeater: Name | None = None  # The relay whose repeat it follows.
    misses_beacons: bool = False  # Lately, and often enough to lose grants that are named once.
    #: A relay's: how well it foresees the fades of its link with each of these nodes.
    correlations: Annotated[
        dict[str, Annotated[float, Meta(ge=0, le=1)]], Meta(max_length=MAX_NODES)
    ] = field(default_factory=dict)


Message = Plan | Repeat | Report
