"""Which settings a cell and each of its processes use, so that the others can be named.

They are given as patterns of dotted keys. The last that matches decides, and "!" excludes.
"""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

from common.config.schema import AIR, BASESTATION, Config
from common.config.values import parse_value

Patterns = Sequence[str]

USRP_KEYS = (
    *("args", "subdev", "tx_antenna", "rx_antenna", "lo_offset", "clock_source"),
    *("lead_pad_us", "tail_pad_us", "continuous_tx", "xcvr_mode", "timeout_seconds"),
)
#: What one kind of process alone uses, by its role.
_OWN = {
    "basestation": (
        *(f"cell.{key}" for key in ("strategy", "selection", "mcs", "code", "block_bytes")),
        *("cell.scheduler", "cell.ues_at_once", "cell.exclusive_relays"),
        *("cell.phase_boundary", "cell.basestation_cut_db"),
        *("cell.outage_snr_db", "model.step_size", "ue.*.relay", "ue.*.ma_mcs", "ue.*.bc_mcs"),
        *("cell.locator", "cell.survey"),
    ),
    "relay": ("cell.stages", "cell.try_all_stages", "cell.skip_hopeless_stages"),
    "air": ("air.*", "cell.origin", "*.oscillator_ppm", "*.pipeline_samples"),
}
#: What the base station and the air use, to work out path losses.
_GEOMETRY = ("model.*", "*.position", "*.power_dbm")


def running_cell(config: Config) -> list[str]:
    """What any of a live cell's processes, or the command that loads it, uses."""
    used = ["*", "!model.cell_radius_m", "!air.control_delay_ms", *dormant(config)]
    if all(config.radio_of(name).driver == "uhd" for name in config.nodes):
        used += [*_without(_OWN["air"]), "air.clock"]
    return used


def process(config: Config, name: str, role: str) -> list[str]:
    """What one daemon or the air uses."""
    foreign = ["traffic"]
    for owner, patterns in _OWN.items():
        foreign += patterns if owner != role else ()
    if role in ("relay", "ue"):
        foreign += _GEOMETRY
    if role == AIR:
        foreign += ["record.*", "link.*"]
    for other, table in _node_tables(config).items():
        if other != name:
            foreign += [f"{table}.priority", f"{table}.tun.*"]
        if name not in (other, AIR):
            foreign += [f"{table}.radio.{key}" for key in ("?x_gain_db", "time_source", *USRP_KEYS)]
    return [*running_cell(config), *_without(foreign), "air.clock", "model.carrier_hz"]


def dormant(config: Config) -> list[str]:
    """Excludes the details of what is switched off."""
    return _without(list(switched_off(config)))


def switched_off(config: Config) -> dict[str, str]:
    """What each such setting lacks, by its key. No command to a running cell can supply that."""
    air = config.air

    def is_off(flaw: float | None) -> bool:
        return air.radios == "ideal" if flaw is None else not flaw

    lacks = {}
    if air.fading == "none":
        lacks["air.doppler_hz"] = "air.fading"
        if not (air.profile or air.delay_spread_ns):
            lacks["air.rician_k_db"] = "air.fading or echoes"
    if config.cell.locator == "paper":
        lacks["cell.survey"] = "another cell.locator than paper"
    if not air.shadowing_db:
        lacks["air.shadowing_distance_m"] = "air.shadowing_db"
    if is_off(air.phase_noise_deg):
        lacks["air.phase_noise_bandwidth_hz"] = "air.phase_noise_deg"
    if is_off(air.turn_on_db) and is_off(air.turn_on_deg):
        lacks["air.turn_on_us"] = "air.turn_on_db or air.turn_on_deg"
    for n, interferer in enumerate(air.interferer):
        if interferer.duty == 1:
            lacks[f"air.interferer.{n}.burst_ms"] = "a duty below 1"
    if not config.control.keys_dir:
        lacks["link.encrypt"] = "control.keys_dir"
    virtual = [
        f"{table}.radio"
        for name, table in _node_tables(config).items()
        if config.radio_of(name).driver != "uhd"
    ]
    for table in ["radio", *virtual] if len(virtual) == len(config.nodes) else virtual:
        lacks |= {f"{table}.{key}": 'radio.driver = "uhd"' for key in USRP_KEYS}
        if table not in ("radio", f"{BASESTATION}.radio"):  # The air disciplines no other node.
            lacks[f"{table}.time_source"] = 'radio.driver = "uhd"'
    return lacks


def override_keys(overrides: Sequence[str]) -> list[str]:
    """The dotted keys that `--set` gave, with those inside any table that it gave whole."""
    keys: list[str] = []
    for override in overrides:
        key, _, text = (part.strip() for part in override.partition("="))
        keys += _leaves(key, parse_value(text))
    return list(dict.fromkeys(keys))


def unused_overrides(overrides: Sequence[str], used: Patterns) -> list[str]:
    return [key for key in override_keys(overrides) if not is_used(key, used)]


def is_used(key: str, used: Patterns) -> bool:
    matching = [p for p in ("version", "*.name", *used) if fnmatchcase(key, p.removeprefix("!"))]
    return bool(matching) and not matching[-1].startswith("!")


def unused_note(keys: Sequence[str]) -> str:
    return f"unused here, so ignored: {', '.join(keys)}"


def _without(patterns: Patterns) -> list[str]:
    return [f"!{pattern}" for pattern in patterns]


def _node_tables(config: Config) -> dict[str, str]:
    """The start of each node's keys, by its name."""
    relays = {relay.name: f"relay.{relay.name}" for relay in config.relay}
    return {BASESTATION: BASESTATION, **relays, **{ue.name: f"ue.{ue.name}" for ue in config.ue}}


def _leaves(key: str, value: Any) -> Iterator[str]:
    if key in ("relay", "ue") and isinstance(value, list):
        value = {node["name"]: node for node in value}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(f"{key}.{name}", item)
    else:
        yield key
