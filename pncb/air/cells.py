"""Which cells may share an air, and the settings that they then have in common."""

from collections.abc import Sequence
from itertools import combinations

from msgspec.structs import asdict, replace

from common.config.schema import Config, Table
from common.errors import UsageError
from common.host.paths import share_run_dir
from common.notices import warn

#: These name nodes, so each file has its own.
_OWN_AIR_KEYS = ("link", "route", "interferer")


def on_one_air(configs: Sequence[Config], names: Sequence[str]) -> list[Config]:
    """The cells as they will run, or UsageError. `names` are for its message."""
    for (one, name), (other, other_name) in combinations(zip(configs, names, strict=True), 2):
        both = f"{name} and {other_name}"
        if one.cell.id == other.cell.id:
            raise UsageError(f"{both} both have cell.id {one.cell.id}: give each cell its own")
        for key, ours, theirs in [
            ("radio.sample_rate", one.sample_rate, other.sample_rate),
            ("radio.frequency", one.carrier_hz, other.carrier_hz),
        ]:
            if ours != theirs:
                raise UsageError(
                    f"{both} differ in {key}, {ours:.12g} and {theirs:.12g}, and one air has one "
                    "band: divide it with cell.reuse"
                )
    first = configs[0]
    for config, name in zip(configs[1:], names[1:], strict=True):
        if keys := _overruled(config, first):
            warn(f"{names[0]} sets the air for all, so ignored in {name}: {', '.join(keys)}")
    if len({config.cell.origin for config in configs}) < len(configs):
        warn("two base stations stand in one place: set cell.origin")
    return [first, *(with_air_of(first, config) for config in configs[1:])]


def check_own_run_dirs(configs: Sequence[Config], names: Sequence[str]) -> None:
    """For cells that run as processes, whose sockets would have the same names."""
    for (one, name), (other, other_name) in combinations(zip(configs, names, strict=True), 2):
        if share_run_dir(one, other):
            raise UsageError(f"{name} and {other_name} have one cell.run_dir: give each its own")


def with_air_of(first: Config, config: Config) -> Config:
    """An interferer that names no node is heard in every cell."""
    interferers = [interferer for interferer in first.air.interferer if not interferer.at]
    interferers += [interferer for interferer in config.air.interferer if interferer.at]
    own = config.air
    air = replace(first.air, link=own.link, route=own.route, interferer=tuple(interferers))
    return replace(config, air=air, model=first.model)


def _overruled(config: Config, first: Config) -> list[str]:
    """The settings that a later cell chose, and does not get."""

    def differing(name: str, own: Table, used: Table) -> list[str]:
        defaults = type(own)()
        return [
            f"{name}.{key}"
            for key, value in asdict(own).items()
            if key not in _OWN_AIR_KEYS
            and value not in (getattr(used, key), getattr(defaults, key))
        ]

    keys = differing("air", config.air, first.air) + differing("model", config.model, first.model)
    if set(config.air.interferer) - set(with_air_of(first, config).air.interferer):
        keys.append("an air.interferer without `at`")
    return keys
