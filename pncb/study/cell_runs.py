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
    RadioSettings,
    RelaySettings,
    UeSettings,
)
from pncb.compare.run import measure_run, run_tasks_for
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


def cell_at(settings: StudySettings, distance_m: float, changes: Mapping[str, Any]) -> Config:
    """The configured relays that have a position, and one UE on the first one's bearing."""
    config, powers = settings.config, settings.network.powers
    positions = [relay.position for relay in config.relay if relay.position] or _RELAYS_M
    relays = tuple(
        RelaySettings(name=f"r{number}", position=position, power_dbm=powers.relay_dbm)
        for number, position in enumerate(positions, 1)
    )
    bearing = math.atan2(positions[0][1], positions[0][0])
    position = (distance_m * math.cos(bearing), distance_m * math.sin(bearing))
    cell = Config(
        cell=config.cell,
        model=config.model,
        radio=RadioSettings(sample_rate=config.sample_rate, frequency=config.carrier_hz),
        air=replace(config.air, link=(), route=()),
        basestation=BaseStationSettings(power_dbm=powers.basestation_dbm),
        relay=relays,
        ue=(UeSettings(name="u1", position=position, power_dbm=powers.ue_dbm),),
    )
    return edited(cell, changes)


def air_seeds(settings: StudySettings) -> list[int]:
    drawn = np.random.default_rng(settings.seed).integers(1 << 31, size=settings.trials)
    return [int(seed) for seed in drawn]


def tasks_at(
    settings: StudySettings,
    distance_m: float,
    changes: Row,
    schemes: Iterable[Scheme],
    traffic: str = "both",
) -> list[Row]:
    """The runs of one point."""
    config = cell_at(settings, distance_m, changes)
    seeds = air_seeds(settings)
    usual_seconds = _COUNTED_SECONDS[config.air.fading] * max(1.0, config.cell.frame_ms / 10)
    seconds = settings.options.get("seconds") or usual_seconds
    return [
        {"distance_m": distance_m, "trial": seeds.index(task["seed"])}
        | task
        | {"settings": changes | task["settings"]}
        for task in run_tasks_for(schemes, seeds, traffic, seconds)
    ]


def measure_task(settings: StudySettings, task: Row) -> Row:
    return measure_run(cell_at(settings, task["distance_m"], {}), task)


def as_run_row(result: Row) -> Row:
    return {key: value for key, value in result.items() if key != "settings"}
