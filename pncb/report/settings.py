"""The cell's settings as a log gives them. They may be those of any version, or damaged."""

import json
from collections.abc import Iterator
from typing import Any

import msgspec

from common.config.schema import BASESTATION, DEFAULT_SAMPLE_RATE
from pncb.report.records import Metres, Name, Place, Role
from pncb.results.rows import Row

_MAX_KEYS, _MAX_CHARACTERS = 100_000, 300
_MAIN_KEYS = {
    "Strategy": ("cell.strategy", "cell.selection"),
    "Coding": ("cell.code", "cell.mcs", "cell.stages"),
    "Waveform": (
        "radio.driver",
        "radio.frequency",
        "radio.sample_rate",
        "cell.frame_ms",
        "cell.slot_ms",
    ),
    "Virtual air": ("air.clock", "air.radios", "air.seed", "air.burst_loss"),
    "Its channel": ("air.fading", "air.doppler_hz", "air.delay_spread_ns", "air.profile"),
}


class _PlacedNode(msgspec.Struct):
    name: Name
    position: tuple[Metres, Metres]


def listed(tables: Any) -> dict[str, str]:
    """By dotted key, as `--set` takes them."""
    pairs = _flattened(tables, "") if isinstance(tables, dict) else ()
    return {
        key[:_MAX_CHARACTERS]: text[:_MAX_CHARACTERS]
        for _, (key, text) in zip(range(_MAX_KEYS), pairs, strict=False)
    }


def places(tables: dict[str, Any]) -> dict[str, Place]:
    found = {BASESTATION: Place("basestation", 0.0, 0.0)}
    roles: tuple[Role, ...] = ("relay", "ue")
    for role in roles:
        for table in tables[role] if isinstance(tables.get(role), list) else ():
            try:
                node = msgspec.convert(table, _PlacedNode)
            except msgspec.ValidationError:
                continue  # It has no position.
            found[node.name] = Place(role, *node.position)
    return found


def main_rows(settings: dict[str, str]) -> list[Row]:
    shown = dict(settings)
    if shown and not any(key.endswith("radio.sample_rate") for key in shown):
        shown["radio.sample_rate"] = str(DEFAULT_SAMPLE_RATE)
    if shown.get("air.fading") == "none":
        shown.pop("air.doppler_hz", None)
    if shown.get("radio.driver") == "uhd":
        shown = {key: text for key, text in shown.items() if not key.startswith("air.")}
    rows = {
        topic: ", ".join(f"{key} = {shown[key]}" for key in keys if key in shown)
        for topic, keys in _MAIN_KEYS.items()
    }
    if any(key.startswith("air.link.") for key in shown):
        rows["Its channel"] += ", and links set by hand"
    return [{"topic": topic, "settings": text} for topic, text in rows.items() if text]


def _flattened(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {str(item.get("name", number)): item for number, item in enumerate(value)}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    else:
        yield key, value if isinstance(value, str) else json.dumps(value)
