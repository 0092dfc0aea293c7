"""What the studies of a running cell share. A trial is one seed of the air, and every scheme at
every point gets the same seeds, so ratios are paired."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace

from common.config.changes import edited
from common.config.schema import (
    BaseStationSettings,
    Config,
    Position,
    RadioSettings,
    RelaySettings,
    UeSettings,
)
from pncb.compare.comparison import Comparison
from pncb.compare.point import Point
from pncb.compare.schemes import Scheme
from pncb.results.rows import Row
from pncb.study.study import StudySettings

_RELAYS_M = ((450.0, 0.0), (620.0, 0.0))
#: The air time that is counted, with frames of up to 10 ms. Fades take longer to average.
_COUNTED_SECONDS = {"none": 0.4, "rayleigh": 1.2}


def rayleigh(delay_spread_ns: float, doppler_hz: float) -> Row:
    """The settings of such a channel."""
    return {
        "air.fading": "rayleigh",
        "air.profile": None,
        "air.delay_spread_ns": delay_spread_ns,
        "air.doppler_hz": doppler_hz,
    }


STILL = rayleigh(0.0, 0.0) | {"air.fading": "none", "air.doppler_hz": None, "air.rician_k_db": None}


def cell_at(settings: StudySettings, distance_m: float, changes: Mapping[str, Any]) -> Config:
    """The configured relays that have a position, and one UE on the first one's bearing."""
    relays = [relay.position for relay in settings.config.relay if relay.position] or _RELAYS_M
    bearing = math.atan2(relays[0][1], relays[0][0])
    position = (distance_m * math.cos(bearing), distance_m * math.sin(bearing))
    return edited(cell_of(settings, relays, [position]), changes)


def cell_of(settings: StudySettings, relays: Iterable[Position], ues: Iterable[Position]) -> Config:
    """The configured cell, with these nodes in place of its own."""
    config, powers = settings.config, settings.network.powers
    return Config(
        cell=config.cell,
        model=config.model,
        radio=RadioSettings(sample_rate=config.sample_rate, frequency=config.carrier_hz),
        air=replace(config.air, link=(), route=()),
        basestation=BaseStationSettings(power_dbm=powers.basestation_dbm),
        relay=tuple(
            RelaySettings(name=f"r{number}", position=position, power_dbm=powers.relay_dbm)
            for number, position in enumerate(relays, 1)
        ),
        ue=tuple(
            UeSettings(name=f"u{number}", position=position, power_dbm=powers.ue_dbm)
            for number, position in enumerate(ues, 1)
        ),
    )


def point_of(
    settings: StudySettings,
    values: Row,
    config: Config,
    schemes: list[Scheme],
    traffic: str = "both",
) -> Point:
    seeds = np.random.default_rng(settings.seed).integers(1 << 31, size=settings.trials).tolist()
    usual_seconds = _COUNTED_SECONDS[config.air.fading] * max(1.0, config.cell.frame_ms / 10)
    seconds = settings.options.get("seconds") or usual_seconds
    return Point(values, config, schemes, seeds, seconds, traffic)


def run_rows(comparison: Comparison) -> list[Row]:
    point = comparison.point
    return [point.values | {"trial": point.seeds.index(r["seed"])} | r for r in comparison.runs]
