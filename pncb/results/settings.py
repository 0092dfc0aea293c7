"""Which settings a command uses, so that it can name the others and keep them out of its record.

They are given as patterns of dotted keys. The last that matches decides, and "!" excludes.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from common.config.convert import convert
from common.config.load import set_key, to_tables
from common.config.schema import Config
from common.config.text import parse_toml

Patterns = Sequence[str]

SAMPLE_RATE = ("radio.sample_rate", "basestation.radio.sample_rate")
CARRIER = ("radio.frequency", "basestation.radio.frequency", "model.carrier_hz")
FRAME_LAYOUT = (
    *SAMPLE_RATE,
    *("cell.frame_ms", "cell.lead_*", "cell.guard_us", "cell.max_pipeline_samples"),
    "cell.max_range_m",
)
#: All that it takes to reach a running cell, which has settings of its own.
CLIENT = ("cell.run_dir", "cell.plugins", "control.*", "*.address", "!*.tun.*", "*radio.driver")

_USRP_KEYS = (
    *("args", "subdev", "tx_antenna", "rx_antenna", "lo_offset", "clock_source", "time_source"),
    *("lead_pad_us", "tail_pad_us", "continuous_tx", "xcvr_mode", "timeout_seconds"),
)
_NOT_USRP = tuple(f"!*radio.{key}" for key in _USRP_KEYS)
#: What only a process has.
NOT_SIMULATED = (
    *("!cell.run_dir", "!air.clock", "!*.priority", "!log.*", "!control.*", "!record.*"),
    *("!*.address", "!*.tun.*", "!*radio.driver", *_NOT_USRP),
)


def running_cell(config: Config) -> list[str]:
    usrps = [config.radio_of(name).driver == "uhd" for name in config.nodes]
    used = ["*", "!model.cell_radius_m", *dormant(config)]
    if all(usrps):
        used += ["!air.*", "air.clock", "!*.oscillator_ppm", "!*.pipeline_samples"]
    return used if any(usrps) else [*used, *_NOT_USRP]


def dormant(config: Config) -> list[str]:
    """Excludes the details of what is switched off."""
    air, ideal = config.air, config.air.radios == "ideal"
    is_off = {
        "doppler_hz": air.fading == "none",
        "shadowing_distance_m": not air.shadowing_db,
        "phase_noise_bandwidth_hz": ideal and not air.phase_noise_deg,
        "turn_on_us": ideal and not (air.turn_on_db or air.turn_on_deg),
    }
    return [f"!air.{key}" for key, off in is_off.items() if off]


def override_keys(overrides: Sequence[str]) -> list[str]:
    """The dotted keys that `--set` gave, with those inside any table that it gave whole."""
    keys: list[str] = []
    for override in overrides:
        key, _, text = (part.strip() for part in override.partition("="))
        try:
            keys += _leaves(key, parse_toml(f"value = {text}")["value"])
        except ValueError:  # A bare word.
            keys.append(key)
    return list(dict.fromkeys(keys))


def unused_overrides(overrides: Sequence[str], used: Patterns) -> list[str]:
    return [key for key in override_keys(overrides) if not _is_used(key, used)]


def name_unused(command: str, names: Sequence[str]) -> None:
    if names:
        print(f"pncb {command}: unused here, so ignored: {', '.join(names)}", file=sys.stderr)


def as_used(config: Config, used: Patterns, fixed: Mapping[str, Any] = {}) -> dict[str, Any]:
    """For a record: what was not used is at its default, or at the value that the command fixes."""
    tables = _pruned("", to_tables(config), used)
    for key, value in fixed.items():
        set_key(tables, key, value)
    return to_tables(convert(tables, Config))


def _is_used(key: str, used: Patterns) -> bool:
    matching = [p for p in ("version", "*.name", *used) if fnmatchcase(key, p.removeprefix("!"))]
    return bool(matching) and not matching[-1].startswith("!")


def _leaves(key: str, value: Any) -> Iterator[str]:
    if key in ("relay", "ue") and isinstance(value, list):
        value = {node["name"]: node for node in value}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(f"{key}.{name}", item)
    else:
        yield key


def _pruned(prefix: str, table: dict[str, Any], used: Patterns) -> dict[str, Any]:
    kept: dict[str, Any] = {}
    for name, value in table.items():
        if not prefix and name in ("relay", "ue"):
            kept[name] = [_pruned(f"{name}.{node['name']}.", node, used) for node in value]
        elif isinstance(value, dict):
            if inner := _pruned(f"{prefix}{name}.", value, used):
                kept[name] = inner
        elif _is_used(prefix + name, used):
            kept[name] = value
    return kept
