"""What a UE's plan rests on: the settings, its usual grant, the soundings and its traffic."""

from typing import NamedTuple

from basestation import power
from basestation.offsets import NO_OFFSETS, Offsets, offsets_db, offsets_of
from basestation.phases import HopRate, Request, Room, draft_exchange
from basestation.split import EVEN, Split
from basestation.strategies import Scheme, strategy_named
from basestation.survey import Soundings
from basestation.thresholds import collision_ladder, lone_ladder
from common.catalog import DEFAULT_STAGES
from common.config.schema import Config, UeSettings
from common.errors import UsageError
from common.fec.mcs import Mcs, parse_mcs
from common.mac.channel_reports import report_bits
from common.mac.layout import Layout, code_for
from common.mac.plan import Leg, Role, Timing


class PlanInputs(NamedTuple):
    """What a route's choices rest on, beside its own records."""

    config: Config
    layout: Layout
    ue: UeSettings
    room: Room
    soundings: Soundings = {}  # noqa: RUF012
    split: Split = EVEN
    #: Of the UEs that share slots, the part that uses this one's relay.
    relay_load: float = 0.0
    follows_fades: bool = False
    is_small: bool = False  # Whether it has little traffic, among other UEs.

    @property
    def has_offsets(self) -> bool:
        """Whether its grants' links differ from what the soundings show."""
        return self.follows_fades or self.room.parts > 1

    def usual_offsets(self) -> Offsets:
        """Those of its usual grant, before any fade."""
        parts = self.room.parts
        return offsets_of(gains=(1, parts / max(1, parts * self.relay_load), parts))


def own_room(config: Config, layout: Layout, timing: Timing) -> Room:
    """That of a UE that has a slot to itself."""
    if (boundary := config.cell.phase_boundary) == "auto":
        return Room(timing.slot_symbols)
    # By the longest slot, so that the boundary is the same in every cell.
    first_symbols = round(boundary * layout.slot_samples / layout.numerology.symbol_samples)
    return Room(timing.slot_symbols, min(first_symbols, timing.slot_symbols - 1))


def forced_rate(config: Config, ue: UeSettings, leg: Leg) -> Mcs | None:
    own = ue.bc_mcs if Role.RELAY in leg.senders else ue.ma_mcs
    name = own or config.cell.mcs
    return None if name == "auto" else parse_mcs(name)


def schemes_allowed(inputs: PlanInputs) -> list[Scheme]:
    """A UE that is bound to a relay uses it, if its strategy can."""
    schemes = list(strategy_named(inputs.config.cell.strategy))
    return [scheme for scheme in schemes if scheme.uses_relay or not inputs.ue.relay] or schemes


def request_of(inputs: PlanInputs, scheme: Scheme, rates: list[HopRate]) -> Request:
    reports = inputs.follows_fades and scheme.uses_relay
    return Request(
        inputs.layout,
        inputs.room,
        scheme,
        inputs.split,
        tuple(rates),
        code_for(inputs.config, inputs.ue).name,
        inputs.config.cell.block_bytes,
        inputs.follows_fades,
        report_bits(inputs.layout.subbands) * reports,
        inputs.is_small,
    )


def colliding_pair(soundings: Soundings) -> power.Pair:
    return soundings[Role.BASESTATION, Role.RELAY], soundings[Role.UE, Role.RELAY]


def lone_power(config: Config, leg: Leg) -> tuple[float, ...]:
    return (0.0 - config.cell.basestation_cut_db if leg is Leg.BS_RELAY else 0.0,)


def expected_snrs_db(
    inputs: PlanInputs,
    leg: Leg,
    receiver: Role,
    power_db: tuple[float, ...],
    offsets: Offsets = NO_OFFSETS,
) -> list[float]:
    """Each sender's mean SNR."""
    if leg is Leg.COLLISION:
        snrs_db = power.colliding_snrs_db(colliding_pair(inputs.soundings), power_db).tolist()
    else:
        snrs_db = [inputs.soundings[leg.senders[0], receiver].snr_db + power_db[0]]
    return [a + b for a, b in zip(snrs_db, offsets_db(offsets, leg, receiver), strict=True)]


def check_rates(config: Config, layout: Layout) -> None:
    """Raise UsageError if some UE's slots could not hold a block, even at the fastest rates."""
    scheme = strategy_named(config.cell.strategy)[0]
    room = own_room(config, layout, layout.timing(0, layout.search_samples, 0))
    for ue in config.ue:
        code, rates = code_for(config, ue).name, []
        for leg in scheme.legs:
            ladder = (
                collision_ladder(code, DEFAULT_STAGES)
                if leg is Leg.COLLISION
                else lone_ladder(code)
            )
            forced = forced_rate(config, ue, leg)
            power_db = (0.0,) * len(leg.senders)
            rates.append(HopRate(leg, forced or ladder.rungs[-1], power_db, is_forced=bool(forced)))
        if draft_exchange(request_of(PlanInputs(config, layout, ue, room), scheme, rates)) is None:
            key = "frame_ms" if config.cell.slot_ms == "auto" else "slot_ms"
            raise UsageError(
                f"a slot of {1e3 * config.slot_seconds:.3g} ms cannot hold one block for "
                f"{ue.name}: raise cell.{key} or radio.sample_rate, or choose a faster MCS"
            )
