"""The parts of a log line that a report uses. A value out of range makes the line unusable."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from common.mac.beacon import FRAME_NUMBERS

Name = Annotated[str, Meta(min_length=1, max_length=200)]
#: Leaves room for sums in SQLite's 64 bits.
COUNT_LIMIT = 2**48
Count = Annotated[int, Meta(ge=0, lt=COUNT_LIMIT)]
Seconds = Annotated[float, Meta(ge=0, le=1e11)]
Decibels = Annotated[float, Meta(ge=-1000, le=1000)]
Metres = Annotated[float, Meta(ge=-1e9, le=1e9)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Role = Literal["basestation", "relay", "ue", "air"]


class LogLine(Struct, kw_only=True, omit_defaults=True):
    """What every line has."""

    v: int
    time: Seconds
    node: Name
    event: Name
    level: str = "info"
    frame: Annotated[int, Meta(ge=0, lt=FRAME_NUMBERS)] | None = None
    #: Which cell it is about, from an air that serves several.
    cell: Count | None = None


class LineHead(LogLine):
    #: How many lines before this one hold the rest of it.
    overflow: int = 0


class Place(Struct):
    role: Role
    x_m: float
    y_m: float


class LoggedCell(Struct):
    frame_ms: Annotated[float, Meta(ge=1e-3, le=1e4)] | None = None


class LoggedSettings(Struct):
    """Never a Config: that would refuse names that it doesn't know, or load plug-ins."""

    cell: LoggedCell | None = None


class StartedLine(LogLine, tag=True):
    settings: LoggedSettings | None = None
    #: Every setting as text, by its dotted key; and each node's place, where it has one.
    listed: dict[str, str] = {}
    places: dict[str, Place] = {}


class ChangeLine(LogLine, tag=True):
    """A command has changed a setting, or the virtual air."""

    details: str = ""


class StoppedLine(LogLine, tag=True):
    pass


class ResetLine(LogLine, tag=True):
    pass


class MarkerLine(LogLine, tag=True):
    text: str


class SyncedLine(LogLine, tag=True):
    epoch: Count


class LoggedPlan(Struct):
    relay: Name | None
    strategy: Name
    ma_mcs: Name
    bc_mcs: Annotated[str, Meta(max_length=200)]  # Empty without a relay.
    rho_ma: Fraction
    ma_symbols: Count
    bc_symbols: Count
    code: Name | None = None
    snr_db: dict[Name, Decibels | None] = {}
    paper: dict[Name, Annotated[float, Meta(ge=0, le=1000)] | None] = {}


class PlanLine(LogLine, tag=True):
    """A `plan` line, whose other fields are those of a LoggedPlan."""

    ue: Name
    plan_in_force: LoggedPlan | None = None


class LinkCounters(Struct):
    delivered_bytes: Count = 0
    retransmitted_bytes: Count = 0
    dropped_packets: Count = 0
    gaps: Count = 0
    delay_frames_sum: Count = 0
    delay_count: Count = 0


class LoggedHistogram(Struct):
    bins: list[Annotated[int, Meta(ge=0, le=10_000)]]
    counts: list[Count]
    max: Annotated[float, Meta(ge=0, le=1e17)]

    def __post_init__(self) -> None:
        if len(self.bins) != len(self.counts):
            raise ValueError("each bin needs a count")


class LinkTimes(Struct):
    longest_wait_s: Seconds
    longest_silence_s: Seconds
    acknowledgement_us: LoggedHistogram


class LoggedFlow(Struct, omit_defaults=True):
    """One end's part of a flow. What only the other end knows is None."""

    number: Count
    row: Count
    ue: Name
    model: Name
    direction: Name
    sent: Count | None = None
    next_number: Count | None = None
    recent: Count | None = None
    seconds: Seconds | None = None
    delivered: Count | None = None
    dropped: Count | None = None
    dropped_at_start: Count | None = None
    delivered_bytes: Count | None = None
    expected_number: Count | None = None
    delay_us: LoggedHistogram | None = None

    def __post_init__(self) -> None:
        received = self.seconds, self.delivered, self.dropped, self.delivered_bytes, self.delay_us
        if 0 < received.count(None) < len(received):
            raise ValueError("a receiver's part is incomplete")


class Neighbour(Struct):
    """A node of another cell."""

    cell: Count
    role: Role
    position: tuple[Metres, Metres]


class StatsLine(LogLine, tag=True):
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
    slots: Count = 0
    skipped_frames: Count = 0
    missed_beacons: Count = 0
    sync_losses: Count = 0
    hurried_blocks: Count = 0
    declined_blocks: Count = 0
    snr_db: dict[Name, Decibels | None] = {}
    decoded_by: dict[Name, Count] = {}
    broadcast_blocks: dict[Name, Count] = {}
    granted_frames: dict[Name, Count] = {}
    busy_slots: dict[Name, Annotated[float, Meta(ge=0, lt=COUNT_LIMIT)]] = {}
    links: dict[Name, LinkCounters] = {}
    link_times: dict[Name, LinkTimes] = {}
    flows: list[LoggedFlow] = []
    plans: dict[Name, LoggedPlan] = {}
    neighbours: list[Neighbour] = []
    interference_db: dict[Name, Decibels | None] = {}


class DecodedRow(Struct):
    """What became of the blocks that arrived at one pair of SNRs."""

    ue: Name
    mcs: Name
    basestation_snr_db: Decibels | None
    ue_snr_db: Decibels | None
    #: The row's other whole numbers. Only `stats` lines tell which of them count a stage.
    counts: dict[str, Count] = {}


class DecodedLine(LogLine, tag=True):
    rows: list[DecodedRow]


class FaultLine(LogLine, tag=True):
    """Any warning or error."""

    suppressed: Count = 0
    details: str = ""


UsedLine = (
    StartedLine
    | ChangeLine
    | StoppedLine
    | ResetLine
    | MarkerLine
    | SyncedLine
    | PlanLine
    | StatsLine
    | DecodedLine
    | FaultLine
)
