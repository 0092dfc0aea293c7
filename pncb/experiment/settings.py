"""The settings that a script gives: a cell file, its tables as a dict, or a Config."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from common.config.load import load_config, load_tables, to_tables
from common.config.schema import Config
from common.config.uses import Patterns, switched_off, unused_note, unused_overrides
from common.config.values import plain
from common.errors import UsageError
from common.notices import ScriptWarning, warn
from pncb.plan.geography import likely_unit
from pncb.results.settings import simulated_cell

Settings = str | os.PathLike[str] | Mapping[str, Any] | Config
#: Takes the settings in force for a reload, and None for the first load, which runs the plug-ins.
ConfigLoader = Callable[[Config | None], Config]


def config_loader(
    settings: Settings,
    overrides: Iterable[str],
    uses: Callable[[Config], Patterns] = simulated_cell,
) -> ConfigLoader:
    """Each call reads a file anew. A dict is copied now, and the caller's is never changed.

    A first load warns of doubtful settings, and of overrides beyond what the caller `uses`.
    A Config has had its warnings already.
    """
    kept = _checked(overrides)
    told = settings if isinstance(settings, Config) else None
    read: ConfigLoader
    if isinstance(settings, str | os.PathLike):
        read = partial(load_config, os.path.abspath(settings), kept)
    elif isinstance(settings, Config | Mapping):
        read = partial(_load_copy, to_tables(told) if told else plain(settings), kept, told)
    else:
        raise UsageError(f"a cell is a file's path or a dict, not {type(settings).__name__}")

    def load(running: Config | None) -> Config:
        config = read(running)
        if running is None:
            # Loading has named what is switched off, with the cause.
            if unused := unused_overrides(kept, [*uses(config), *switched_off(config)]):
                warn(unused_note(unused), ScriptWarning)
            if (unit := _unit_of_positions(config)) and not (told and _unit_of_positions(told)):
                warn(f"positions are in metres, and these look like {unit}", ScriptWarning)
        return config

    return load


def _checked(overrides: Iterable[str]) -> tuple[str, ...]:
    if isinstance(overrides, str):
        raise UsageError(f"overrides are a list, such as [{overrides!r}]")
    is_list = isinstance(overrides, Iterable) and not isinstance(overrides, Mapping)
    kept = tuple(overrides) if is_list else ()
    if not (is_list and all(isinstance(override, str) for override in kept)):
        raise UsageError('overrides are a list of KEY=VALUE, such as ["air.seed=2"]')
    return kept


def _load_copy(
    tables: dict[str, Any], overrides: tuple[str, ...], told: Config | None, running: Config | None
) -> Config:
    return load_tables(plain(tables), overrides, running, told=told)


def _unit_of_positions(config: Config) -> str | None:
    """Real radios may well stand a few metres apart."""
    if config.radio_of(config.basestation.name).driver == "uhd":
        return None
    nodes = list(config.nodes.values())[1:]  # The base station is at the origin.
    places = [node.position for node in nodes if node.position]
    return likely_unit(np.reshape(places, (-1, 2)), config.model.cell_radius_m)
