"""Which settings a command uses, so that it can name the others and keep them out of its record.

common/config/uses.py explains the patterns, and has those of a cell's own processes.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from common.config.convert import convert
from common.config.load import set_key, to_tables
from common.config.schema import Config
from common.config.uses import (
    USRP_KEYS,
    Patterns,
    dormant,
    is_used,
    override_keys,
    running_cell,
    unused_note,
    unused_overrides,
)
from common.fec.mcs import MAX_COLLIDING_BITS, parse_mcs

__all__ = ["Patterns", "dormant", "override_keys", "running_cell", "unused_overrides"]

SAMPLE_RATE = ("radio.sample_rate", "basestation.radio.sample_rate")
CARRIER = ("radio.frequency", "basestation.radio.frequency", "model.carrier_hz")
_SYMBOL = ("cell.fft_size", "cell.prefix_us")
NUMEROLOGY = (*_SYMBOL, "cell.id")
FRAME_LAYOUT = (
    *SAMPLE_RATE,
    *("cell.frame_ms", "cell.lead_*", "cell.guard_us", "cell.max_pipeline_samples"),
    *("cell.max_range_m", "cell.slot_ms", *_SYMBOL),
)
#: All that it takes to reach a running cell, which has settings of its own.
CLIENT = (
    *("cell.run_dir", "cell.id", "cell.plugins", "control.*"),
    *("*.address", "!*.tun.*", "*radio.driver"),
)
#: And to run flows in it.
TRAFFIC_CLIENT = (*CLIENT, "cell.frame_ms", "air.seed", "traffic")

#: Turns what a live cell uses into what a simulation of it does, which has no processes.
NOT_SIMULATED = (
    *("!cell.run_dir", "!air.clock", "!*.priority", "!log.*", "!control.*", "!record.*"),
    *("!*.address", "!*.tun.*", "!*radio.driver", *(f"!*radio.{key}" for key in USRP_KEYS)),
    "air.control_delay_ms",
)


def simulated_cell(config: Config) -> list[str]:
    """It uses the virtual air, whatever the file's radios, and can log, record and encrypt."""
    used = ["*", "!model.cell_radius_m", *dormant(config), *NOT_SIMULATED]
    return [*used, "log.*", "record.*", "control.keys_dir"]


def error_trials(config: Config) -> list[str]:
    """What single bursts at a given SNR use."""
    cell = ["mcs", "code", "stages", "block_bytes", "frame_ms", "plugins"]
    used = [*(f"cell.{key}" for key in cell), *SAMPLE_RATE, *CARRIER, "air.*", "!air.shadowing_*"]
    used += [*NUMEROLOGY, *NOT_SIMULATED, "!air.control_delay_ms", *dormant(config)]
    if config.cell.mcs != "auto" and parse_mcs(config.cell.mcs).bits_per_tone > MAX_COLLIDING_BITS:
        used.append("cell.strategy")  # Only one without collisions allows that rate.
    has_trace = any(link.trace for link in config.air.link)
    if has_trace or config.air.interferer or config.air.route:
        used.append("ue.*.relay")  # It picks the hop that is measured.
    if not has_trace:
        used.append("!air.link")
    return used


def name_unused(command: str, names: Sequence[str]) -> None:
    if names:
        print(f"pncb {command}: {unused_note(names)}", file=sys.stderr)


def as_used(config: Config, used: Patterns, fixed: Mapping[str, Any] = {}) -> dict[str, Any]:
    """For a record: what was not used is at its default, or at the value that the command fixes."""
    tables = _pruned("", to_tables(config), used)
    for key, value in fixed.items():
        set_key(tables, key, value)
    return to_tables(convert(tables, Config))


def _pruned(prefix: str, table: dict[str, Any], used: Patterns) -> dict[str, Any]:
    kept: dict[str, Any] = {}
    for name, value in table.items():
        if not prefix and name in ("relay", "ue"):
            kept[name] = [_pruned(f"{name}.{node['name']}.", node, used) for node in value]
        elif isinstance(value, dict):
            if inner := _pruned(f"{prefix}{name}.", value, used):
                kept[name] = inner
        elif is_used(prefix + name, used):
            kept[name] = value
    return kept
