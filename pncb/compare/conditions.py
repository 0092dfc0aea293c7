"""The conditions behind a figure, in words."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from msgspec.structs import asdict

from common.catalog import STAGES, in_running_order
from common.config.schema import AirSettings, Config, Position
from common.fec.codes import CODES

TRAFFIC_WORDS = {"both": "traffic both ways", "down": "a download", "up": "an upload"}
#: The settings of [air] that `air_in_words` gives in its own way, or that say nothing of the air.
_UNLISTED = ("seed", "clock", "priority", "fading", "doppler_hz", "delay_spread_ns", "radios")
_TABLES = {"link": "links set by hand", "interferer": "interference", "route": "moving nodes"}
_MOST_NAMED_NODES = 6


def traffic_in_words(traffic: str | list[dict[str, Any]]) -> str:
    if isinstance(traffic, str):
        return TRAFFIC_WORDS.get(traffic, "no traffic")
    models = Counter(flow["model"] for flow in traffic)
    return "flows: " + ", ".join(f"{count} {model}" for model, count in models.items())


def air_in_words(air: AirSettings) -> str:
    motion = f"Rayleigh fading at {air.doppler_hz:g} Hz" if air.fading == "rayleigh" else "still"
    spread = f"{air.delay_spread_ns:g} ns of delay spread" if air.delay_spread_ns else "flat"
    usual = asdict(AirSettings())
    others = [
        _TABLES.get(key, f"{key} = {value}")
        for key, value in asdict(air).items()
        if value != usual[key] and key not in _UNLISTED
    ]
    spreads = [spread] if air.delay_spread_ns or not air.profile else []
    return ", ".join([motion, *spreads, f"{air.radios} radios", *others])


def link_in_words(config: Config, codes: Iterable[str | None]) -> str:
    """`codes` are those that the runs' plans named."""
    cell = config.cell
    names = sorted({name for listed in codes for name in (listed or "").split()})
    code = " and ".join(CODES[name].label for name in names) or "no"
    rates = "adaptive rates" if cell.mcs == "auto" else cell.mcs
    stages = ", ".join(STAGES[name].label for name in in_running_order(cell.stages))
    return f"{config.sample_rate / 1e6:g} MS/s, {code} code, {rates}; stages {stages}"


def nodes_in_words(config: Config) -> str:
    if len(config.relay) + len(config.ue) > _MOST_NAMED_NODES:
        return f"{len(config.relay)} relay(s) and {len(config.ue)} UE(s)"
    relays = [relay.name + _place(relay.position) for relay in config.relay]
    return ", ".join(relays + [ue.name + _place(ue.position) for ue in config.ue])


def _place(position: Position | None) -> str:
    if position is None:
        return ""
    x, y = position
    return f" at ({x:g}, {y:g}) m" if y else f" at {x:g} m"
