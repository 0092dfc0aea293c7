"""What a UE's plan rests on: the settings, the layout, the soundings and its traffic's split."""

from typing import NamedTuple

from basestation import power
from basestation.split import EVEN, Split
from basestation.strategies import Scheme, strategy_named
from basestation.survey import Soundings
from basestation.thresholds import collision_ladder, lone_ladder
from basestation.timetable import (
    HopRate,
    Request,
    share_slot,
)
from common.catalog import DEFAULT_STAGES
from common.config.schema import Config, UeSettings
from common.errors import UsageError
from common.fec.mcs import Mcs, parse_mcs
from common.mac.layout import Layout, code_for
from common.mac.plan import Leg, Role


class PlanInputs(NamedTuple):
    """What a route's choices rest on, beside its own records."""

    config: Config
    layout: Layout
    ue: UeSettings
    soundings: Soundings
    split: Split


def forced_rate(config: Config, ue: UeSettings, leg: Leg) -> Mcs | None:
    own = ue.bc_mcs if Role.RELAY in leg.senders else ue.ma_mcs
    name = own or config.cell.mcs
    return None if name == "auto" else parse_mcs(name)


def schemes_allowed(inputs: PlanInputs) -> list[Scheme]:
    """A UE that is bound to a relay uses it, if its strategy can."""
    schemes = list(strategy_named(inputs.config.cell.strategy))
    return [scheme for scheme in schemes if scheme.uses_relay or not inputs.ue.relay] or schemes


def request_of(inputs: PlanInputs, scheme: Scheme, rates: list[HopRate]) -> Request:
    code = code_for(inputs.config, inputs.ue).name
    return Request(
        inputs.layout, scheme, inputs.split, tuple(rates), code, inputs.config.cell.block_bytes
    )


def colliding_pair(soundings: Soundings) -> power.Pair:
    return soundings[Role.BASESTATION, Role.RELAY], soundings[Role.UE, Role.RELAY]


def expected_snrs_db(
    inputs: PlanInputs, leg: Leg, receiver: Role, power_db: tuple[float, ...]
) -> list[float]:
    """Each sender's mean SNR."""
    if leg is Leg.COLLISION:
        return list(power.colliding_snrs_db(colliding_pair(inputs.soundings), power_db).tolist())
    return [inputs.soundings[leg.senders[0], receiver].snr_db]


def check_rates(config: Config, layout: Layout) -> None:
    """Raise UsageError if some UE's slots could not hold a block, even at the fastest rates."""
    scheme = strategy_named(config.cell.strategy)[0]
    for ue in config.ue:
        code, rates = code_for(config, ue).name, []
        for leg in scheme.legs:
            ladder = (
                collision_ladder(code, DEFAULT_STAGES)
                if leg is Leg.COLLISION
                else lone_ladder(code)
            )
            mcs = forced_rate(config, ue, leg) or ladder.rungs[-1]
            rates.append(HopRate(leg, mcs, (0.0,) * len(leg.senders)))
        if share_slot(request_of(PlanInputs(config, layout, ue, {}, EVEN), scheme, rates)) is None:
            key = "frame_ms" if config.cell.slot_ms == "auto" else "slot_ms"
            raise UsageError(
                f"a slot of {1e3 * config.slot_seconds:.3g} ms cannot hold one block for "
                f"{ue.name}: raise cell.{key} or radio.sample_rate, or choose a faster MCS"
            )
