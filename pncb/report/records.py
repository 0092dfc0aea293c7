"""The parts of a log line that a report uses. A value out of range makes the line unusable."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from common.phy.beacon import FRAME_NUMBERS

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Count = Annotated[int, Meta(ge=0, lt=2**62)]
Seconds = Annotated[float, Meta(ge=0, le=1e11)]
Decibels = Annotated[float, Meta(ge=-1000, le=1000)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Role = Literal["basestation", "relay", "ue", "air"]


class Line(Struct, kw_only=True, omit_defaults=True):
    """What every line has."""

    v: int
    time: Seconds
    node: Name
    event: Name
    level: str = "info"
    frame: Annotated[int, Meta(ge=0, lt=FRAME_NUMBERS)] | None = None


class CellSettings(Struct):
    frame_ms: Annotated[float, Meta(ge=1e-3, le=1e4)] | None = None


class Settings(Struct):
    cell: CellSettings | None = None


class Started(Line, tag=True):
    settings: Settings | None = None


class Stopped(Line, tag=True):
    pass


class Reset(Line, tag=True):
    pass


class Marker(Line, tag=True):
    text: str


class Synced(Line, tag=True):
    epoch: Count


class Plan(Struct):
    relay: Name
    strategy: Name
    ma_mcs: Name
    bc_mcs: Name
    rho_ma: Fraction
    ma_symbols: Count
    bc_symbols: Count
    snr_db: dict[Name, Decibels | None] = {}
    paper: dict[Name, Annotated[float, Meta(ge=0, le=1000)] | None] = {}


class Planned(Line, tag=True):
    """A `plan` line, whose other fields are those of a Plan."""

    ue: Name
    plan_in_force: Plan | None = None


class Link(Struct):
    delivered_bytes: Count = 0
    retransmitted_bytes: Count = 0
    dropped_packets: Count = 0
    gaps: Count = 0
    delay_frames_sum: Count = 0
    delay_count: Count = 0


class Stats(Line, tag=True):
    role: Role
    air_seconds: Seconds
    epoch: Count | None = None
    clock: Name | None = None
    strategy: Name | None = None
    cpu_seconds: Seconds = 0.0
    log_drops: Count = 0
    frames: Count = 0
    bursts: Count = 0
    late_bursts: Count = 0
    overflows: Count = 0
    underflows: Count = 0
    lost_windows: Count = 0
    skipped_frames: Count = 0
    missed_beacons: Count = 0
    sync_losses: Count = 0
    snr_db: dict[Name, Decibels | None] = {}
    decoded_by: dict[Name, Count] = {}
    granted_frames: dict[Name, Count] = {}
    links: dict[Name, Link] = {}
    plans: dict[Name, Plan] = {}


class Blocks(Struct, omit_defaults=True):
    """What became of the blocks that arrived at one pair of SNRs."""

    ue: Name
    mcs: Name
    basestation_snr_db: Decibels | None
    ue_snr_db: Decibels | None
    xor_cd: Count = 0
    rmud: Count = 0
    sic: Count = 0
    joint: Count = 0
    single: Count = 0
    partial: Count = 0
    failed: Count = 0
    rmud_only: Count = 0
    sic_only: Count = 0
    both: Count = 0
    neither: Count = 0


class Decoded(Line, tag=True):
    rows: list[Blocks]


class Fault(Line, tag=True):
    """Any warning or error."""

    suppressed: Count = 0
    details: str = ""


Record = Started | Stopped | Reset | Marker | Synced | Planned | Stats | Decoded | Fault
