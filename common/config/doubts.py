"""Settings that are valid, but can hardly be what was meant: idle ones, and slips of the unit."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

from common.config.schema import Config, Table
from common.config.uses import switched_off
from common.notices import ScriptWarning, SettingWarning, warn

#: By a key's last part: a size below which a value other than 0 was meant in a larger unit.
_LEAST_PLAUSIBLE = {
    "delay_spread_ns": (3, "nanoseconds"),
    "guard_us": (1, "microseconds"),
    "lead_pad_us": (0.2, "microseconds"),
    "tail_pad_us": (0.2, "microseconds"),
    "control_delay_ms": (0.02, "milliseconds"),
    "frequency": (10e6, "Hz"),
    "carrier_hz": (10e6, "Hz"),
    "lo_offset": (1e3, "Hz"),
    "offset_hz": (30, "Hz"),
    "max_range_m": (5, "metres"),
    "cell_radius_m": (5, "metres"),
    "oscillator_ppm": (1e-4, "parts per million"),
}
#: Likewise, the range of a level.
_PLAUSIBLE_LEVELS = {
    "power_dbm": (-200, 70, "dBm"),
    "noise_dbm": (-150, 0, "dBm over the whole band"),
}


def warn_of_doubts(config: Config, overridden: Collection[str], told: Config | None) -> None:
    """What also holds of the settings `told` has been said before."""
    old = set(_chosen(told)) if told else set()
    lacks, lacked = switched_off(config), switched_off(told) if told else {}
    idle = defaultdict(list)
    for key, value in _chosen(config):
        is_old = (key, value) in old
        if key in lacks and key not in overridden and not (is_old and key in lacked):
            idle[lacks[key], SettingWarning].append(key)
        elif not is_old and (unit := _misread_unit(key, value)):
            warn(f"{key} is in {unit}, and {value:g} is implausible")
    if _outlasts_its_frame(config) and not (told and _outlasts_its_frame(told)):
        warn(f"cell.slot_ms is cut to cell.frame_ms, which is {config.cell.frame_ms:g}")
    for key in overridden:
        if key in lacks:
            idle[lacks[key], ScriptWarning].append(key)
    for (lack, category), keys in idle.items():
        warn(f"unused without {lack}, so ignored: {', '.join(keys)}", category)


def _outlasts_its_frame(config: Config) -> bool:
    return config.cell.slot_ms != "auto" and config.cell.slot_ms > config.cell.frame_ms


def _misread_unit(key: str, value: Any) -> str | None:
    name = key.rpartition(".")[2]
    if name in _LEAST_PLAUSIBLE:
        least, unit = _LEAST_PLAUSIBLE[name]
        return unit if 0 < abs(value) < least else None
    if name in _PLAUSIBLE_LEVELS:
        lowest, highest, unit = _PLAUSIBLE_LEVELS[name]
        return None if lowest <= value <= highest else unit
    return None


def _chosen(table: Table, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The settings that are not at their defaults. Files that we write spell out all the rest."""
    names, defaults = table.__struct_fields__, table.__struct_defaults__
    default_of = dict(zip(reversed(names), reversed(defaults), strict=False))
    for name in names:
        value = getattr(table, name)
        if isinstance(value, Table):
            yield from _chosen(value, f"{prefix}{name}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Table):
            for n, entry in enumerate(value):
                yield from _chosen(entry, f"{prefix}{name}.{getattr(entry, 'name', n)}.")
        elif value != default_of.get(name):
            yield prefix + name, value
