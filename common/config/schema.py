"""Every setting of the cell file, with its default. docs/settings.md explains them."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import asdict, replace

from common.catalog import DEFAULT_LOCATOR, DEFAULT_SCHEDULER, DEFAULT_SELECTION, DEFAULT_STAGES

BASESTATION = "basestation"
AIR = "air"
DEFAULT_SAMPLE_RATE = 5e6
MAX_NODES = 64
SPEED_OF_LIGHT_M_S = 299_792_458.0
#: A round trip is twice the lead and a little more. Receipts and tags must tell its slots apart.
MAX_LEAD_SLOTS = 32
_BEACON_PERIOD_MS = 10.0
#: At a low sample rate, so short a slot would be mostly training and gaps.
_USUAL_SLOT_MS, _LEAST_USUAL_SLOT_SAMPLES = 5.0, 25_000
#: Of a test packet: room for its header and a check, and the most that a link takes.
MIN_PACKET_BYTES, MAX_PACKET_BYTES = 20, 65_000

# A name in one of the tables, which plug-ins can extend.
Strategy = Annotated[str, Meta(extra={"table": "strategies"})]
Selection = Annotated[str, Meta(extra={"table": "selections"})]
LocatorName = Annotated[str, Meta(extra={"table": "locators"})]
Scheduler = Annotated[str, Meta(extra={"table": "schedulers"})]
Stage = Annotated[str, Meta(extra={"table": "stages"})]
CodeName = Annotated[str, Meta(extra={"table": "codes"})]
LogLevel = Literal["debug", "info", "warning", "error"]
Profile = Literal["epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"]
TrafficModel = Literal["saturated", "periodic", "poisson", "ping", "trace"]
IntervalMs = Annotated[float, Meta(ge=0.05, le=3.6e6)]
PacketBytes = Annotated[int, Meta(ge=MIN_PACKET_BYTES, le=MAX_PACKET_BYTES)]
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,31}\Z")]
Metres = Annotated[float, Meta(ge=-1e6, le=1e6)]
Position = tuple[Metres, Metres]
Decibels = Annotated[float, Meta(ge=-200, le=200)]
BelowSignal = Annotated[float, Meta(ge=-200, le=0)]
Ppm = Annotated[float, Meta(ge=-50, le=50)]
Priority = Annotated[int, Meta(ge=0, le=99)]
PipelineSamples = Annotated[int, Meta(ge=0, le=2000)]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the cell file. An unknown key is an error."""


class CellSettings(Table, frozen=True, kw_only=True):
    strategy: Strategy = "pnc-b"
    selection: Selection = DEFAULT_SELECTION
    locator: LocatorName = DEFAULT_LOCATOR
    survey: str | None = None
    scheduler: Scheduler = DEFAULT_SCHEDULER
    ues_at_once: Annotated[int, Meta(ge=1, le=MAX_NODES)] | Literal["auto"] = "auto"
    exclusive_relays: bool = False
    mcs: str = "auto"
    code: CodeName = "auto"
    stages: tuple[Stage, ...] = DEFAULT_STAGES
    try_all_stages: bool = False
    skip_hopeless_stages: bool = True
    outage_snr_db: Decibels | Literal["auto"] = "auto"
    frame_ms: Annotated[float, Meta(ge=0.5, le=100)] = 10.0
    slot_ms: Annotated[float, Meta(ge=0.5, le=100)] | Literal["auto"] = "auto"
    lead_slots: Annotated[int, Meta(ge=1, le=16)] | None = None
    lead_frames: Annotated[int, Meta(ge=1, le=8)] = 1
    lead_ms: Annotated[float, Meta(ge=0.1, le=1000)] = 1.5
    block_bytes: Annotated[int, Meta(ge=100, le=4000)] = 500
    fft_size: Literal["auto", 64, 128, 256, 512, 1024, 2048, 4096] = "auto"
    prefix_us: Annotated[float, Meta(gt=0, le=5000)] | Literal["auto"] = "auto"
    id: Annotated[int, Meta(ge=0, le=65535)] = 0
    origin: Position = (0.0, 0.0)
    reuse: tuple[int, ...] = (0, 1)
    phase_boundary: Annotated[float, Meta(ge=0.1, le=0.9)] | Literal["auto"] = "auto"
    basestation_cut_db: Annotated[float, Meta(ge=0, le=60)] = 0.0
    guard_us: Annotated[float, Meta(ge=0, le=5000)] = 32.0
    max_pipeline_samples: PipelineSamples = 200
    max_range_m: Annotated[float, Meta(ge=0, le=50e3)] = 2000.0
    run_dir: str | None = None
    plugins: tuple[str, ...] = ()


class Model(Table, frozen=True, kw_only=True):
    """The paper's Table I, less the powers, which are each node's own."""

    path_loss_exponent: Annotated[float, Meta(ge=1, le=8)] = 3.7
    reference_distance_m: Annotated[float, Meta(ge=0.01, le=1e4)] = 10.0
    carrier_hz: Annotated[float, Meta(ge=1e6, le=1e11)] = 1.9e9
    noise_dbm: Decibels = -104.0
    cell_radius_m: Annotated[float, Meta(ge=1, le=1e6)] = 1000.0
    step_size: Annotated[float, Meta(gt=0, le=1)] = 0.01


class RadioSettings(Table, frozen=True, kw_only=True):
    """None means unset: a node's own table then inherits from [radio]."""

    driver: Literal["air", "uhd"] | None = None
    args: str | None = None
    frequency: Annotated[float, Meta(ge=1e6, le=1e11)] | None = None
    sample_rate: Annotated[float, Meta(ge=0.5e6, le=61.44e6)] | None = None
    tx_gain_db: Decibels | None = None
    rx_gain_db: Decibels | None = None
    # For a USRP alone.
    subdev: str | None = None
    tx_antenna: str | None = None
    rx_antenna: str | None = None
    lo_offset: Annotated[float, Meta(ge=-200e6, le=200e6)] | None = None
    clock_source: Literal["internal", "external", "gpsdo"] | None = None
    time_source: Literal["none", "external", "gpsdo"] | None = None
    lead_pad_us: Annotated[float, Meta(ge=0, le=5000)] | None = None
    tail_pad_us: Annotated[float, Meta(ge=0, le=5000)] | None = None
    continuous_tx: bool | None = None
    xcvr_mode: Literal["fdx", "tdd"] | None = None
    timeout_seconds: Annotated[float, Meta(gt=0, le=3600)] | None = None


class AirLink(Table, frozen=True, kw_only=True):
    """One direction of a link, or both, with an SNR or a channel that is set by hand."""

    sender: Name | None = field(name="from", default=None)
    receiver: Name | None = field(name="to", default=None)
    between: tuple[Name, ...] | None = None
    snr_db: Decibels | None = None
    trace: str | None = None

    @property
    def directions(self) -> list[tuple[str, str]]:
        """Each as (sender, receiver)."""
        if self.between:
            one, other = self.between
            return [(one, other), (other, one)]
        return [(self.sender, self.receiver)] if self.sender and self.receiver else []


class AirInterferer(Table, frozen=True, kw_only=True):
    """A carrier, or a recording played in a loop, from outside the cell."""

    inr_db: Decibels
    at: tuple[Name, ...] | None = None
    offset_hz: Annotated[float, Meta(ge=-1e9, le=1e9)] = 0.0
    recording: str | None = None
    raw: str | None = None
    sample_rate: Annotated[float, Meta(ge=1e3, le=1e9)] | None = None
    duty: Annotated[float, Meta(ge=1e-6, le=1)] = 1.0
    burst_ms: Annotated[float, Meta(ge=0.01, le=100)] = 1.0


class AirRoute(Table, frozen=True, kw_only=True):
    """A node that travels from its position through the waypoints, and back and forth."""

    node: Name
    waypoints: tuple[Position, ...]
    speed_m_s: Annotated[float, Meta(gt=0, le=150)]


class AirSettings(Table, frozen=True, kw_only=True):
    clock: Literal["lockstep", "realtime"] = "lockstep"
    fading: Literal["none", "rayleigh"] = "none"
    seed: Annotated[int, Meta(ge=0)] = 1
    doppler_hz: Annotated[float, Meta(ge=0, le=500)] = 2.0
    delay_spread_ns: Annotated[float, Meta(ge=0, le=2000)] = 0.0
    profile: Profile | None = None
    rician_k_db: Decibels | None = None
    shadowing_db: Annotated[float, Meta(ge=0, le=20)] = 0.0
    shadowing_distance_m: Annotated[float, Meta(ge=1, le=1e4)] = 50.0
    radios: Literal["ideal", "b210"] = "ideal"
    # Those of the radios' flaws that are None take their value from `radios`.
    phase_noise_deg: Annotated[float, Meta(ge=0, le=30)] | None = None
    phase_noise_bandwidth_hz: Annotated[float, Meta(ge=1e3, le=1e7)] = 100e3
    evm_db: BelowSignal | None = None
    backoff_db: Annotated[float, Meta(ge=0, le=200)] | None = None
    image_dbc: BelowSignal | None = None
    lo_leakage_dbc: BelowSignal | None = None
    converter_bits: Annotated[int, Meta(ge=2, le=22)] | None = None
    turn_on_db: Annotated[float, Meta(ge=-60, le=10)] | None = None
    turn_on_deg: Annotated[float, Meta(ge=-180, le=180)] | None = None
    turn_on_us: Annotated[float, Meta(ge=1, le=1e4)] = 200.0
    oscillator_ppm: Annotated[float, Meta(ge=0, le=50)] = 2.5
    dc_offset_dbfs: Decibels = -50.0
    burst_loss: Annotated[float, Meta(ge=0, le=1)] = 0.0
    control_delay_ms: Annotated[float, Meta(ge=0, le=1000)] = 1.0
    priority: Priority = 0
    link: tuple[AirLink, ...] = ()
    interferer: tuple[AirInterferer, ...] = ()
    route: tuple[AirRoute, ...] = ()


class LogSettings(Table, frozen=True, kw_only=True):
    level: LogLevel = "info"
    frames: bool = False
    stats_seconds: Annotated[float, Meta(ge=0.05, le=3600)] = 1.0


class ControlSettings(Table, frozen=True, kw_only=True):
    keys_dir: str | None = None
    allow: tuple[Name, ...] = ()


class LinkSettings(Table, frozen=True, kw_only=True):
    encrypt: bool = True  # Where the cell has keys.


class RecordSettings(Table, frozen=True, kw_only=True):
    dir: str | None = None
    max_file_mb: Annotated[float, Meta(gt=0, le=4000)] = 40.0
    max_dir_mb: Annotated[float, Meta(gt=0, le=1e7)] = 2000.0


class TunSettings(Table, frozen=True, kw_only=True):
    address: str | tuple[str, ...]
    netns: Name | None = None


class NodeSettings(Table, frozen=True, kw_only=True):
    radio: RadioSettings = RadioSettings()
    address: str | None = None
    priority: Priority = 0
    # For the virtual air alone, which otherwise draws them from its seed.
    oscillator_ppm: Ppm | None = None
    pipeline_samples: PipelineSamples | None = None


class BaseStationSettings(NodeSettings, frozen=True, kw_only=True):
    power_dbm: Decibels = 46.0
    tun: TunSettings | None = None

    @property
    def name(self) -> str:
        return BASESTATION

    @property
    def position(self) -> Position:
        return (0.0, 0.0)


class RelaySettings(NodeSettings, frozen=True, kw_only=True):
    name: Name
    position: Position | None = None
    power_dbm: Decibels = 30.0


class UeSettings(NodeSettings, frozen=True, kw_only=True):
    name: Name
    position: Position | None = None
    power_dbm: Decibels = 23.0
    tun: TunSettings | None = None
    # Parts of this UE's plan that are forced; the base station chooses those that are None.
    relay: Name | None = None
    ma_mcs: str | None = None
    bc_mcs: str | None = None


class FlowSettings(Table, frozen=True, kw_only=True):
    """Test traffic between the base station and one UE. None leaves a value to the model."""

    ue: Name
    model: TrafficModel | None = None
    direction: Literal["down", "up", "both"] | None = None
    bytes: PacketBytes | None = None
    interval_ms: IntervalMs | None = None
    trace: str | None = None


AnyNode = BaseStationSettings | RelaySettings | UeSettings


class Config(Table, frozen=True, kw_only=True):
    version: Literal[1] = 1
    cell: CellSettings = CellSettings()
    model: Model = Model()
    radio: RadioSettings = RadioSettings()
    air: AirSettings = AirSettings()
    log: LogSettings = LogSettings()
    control: ControlSettings = ControlSettings()
    link: LinkSettings = LinkSettings()
    record: RecordSettings = RecordSettings()
    basestation: BaseStationSettings = BaseStationSettings()
    relay: tuple[RelaySettings, ...] = ()
    ue: tuple[UeSettings, ...] = ()
    traffic: tuple[FlowSettings, ...] = ()

    @property
    def nodes(self) -> dict[str, AnyNode]:
        every: list[AnyNode] = [self.basestation, *self.relay, *self.ue]
        return {node.name: node for node in every}

    def radio_of(self, name: str) -> RadioSettings:
        """A node's radio settings: its own table over [radio]."""
        own = asdict(self.nodes[name].radio)
        return replace(self.radio, **{key: v for key, v in own.items() if v is not None})

    @property
    def is_keyed(self) -> bool:
        """Whether the ends authenticate and encrypt their blocks."""
        return bool(self.control.keys_dir) and self.link.encrypt

    @property
    def sample_rate(self) -> float:
        """The same at every node."""
        return self.radio_of(BASESTATION).sample_rate or DEFAULT_SAMPLE_RATE

    @property
    def carrier_hz(self) -> float:
        return self.radio_of(BASESTATION).frequency or self.model.carrier_hz

    @property
    def frame_samples(self) -> int:
        """From one beacon to the next. That is `frame_ms`, or as many of a short one as make about
        10 ms. Logs and counters go on counting in `frame_ms`."""
        return self._counted_frames * round(self.cell.frame_ms * 1e-3 * self.sample_rate)

    @property
    def slots_per_counted_frame(self) -> int:
        cell = self.cell
        if cell.slot_ms != "auto":
            return max(1, round(cell.frame_ms / cell.slot_ms))
        slot_ms = max(_USUAL_SLOT_MS, 1e3 * _LEAST_USUAL_SLOT_SAMPLES / self.sample_rate)
        return max(1, min(round(cell.frame_ms / slot_ms), MAX_LEAD_SLOTS // cell.lead_frames))

    @property
    def slots_per_frame(self) -> int:
        return self._counted_frames * self.slots_per_counted_frame

    @property
    def slot_seconds(self) -> float:
        """With its share of the frame's head."""
        return self.frame_samples / self.slots_per_frame / self.sample_rate

    @property
    def lead_slots(self) -> int:
        cell = self.cell
        if cell.lead_slots and cell.lead_frames == 1:
            return cell.lead_slots
        return max(cell.lead_slots or 1, cell.lead_frames * self.slots_per_counted_frame)

    @property
    def _counted_frames(self) -> int:
        return max(1, int(_BEACON_PERIOD_MS / self.cell.frame_ms + 0.5))
