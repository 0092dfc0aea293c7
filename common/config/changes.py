"""Changing the settings of a running process."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from common.config.load import checked, set_key, to_tables
from common.config.schema import Config
from common.config.values import plain
from common.errors import UsageError

#: The settings that need no restart.
LIVE_SETTINGS = (
    *("cell.strategy", "cell.selection", "cell.mcs", "cell.stages", "cell.try_all_stages"),
    *("cell.skip_hopeless_stages", "cell.scheduler", "cell.ues_at_once"),
    *("ue.*.relay", "ue.*.ma_mcs", "ue.*.bc_mcs"),
    *("*radio.tx_gain_db", "*radio.rx_gain_db"),
    *("log.level", "log.frames", "log.stats_seconds"),
    *("record.dir", "record.max_file_mb", "record.max_dir_mb"),
)


class Change(NamedTuple):
    """A checked step from `old` to `new`. Checking takes milliseconds in a large cell."""

    old: Config
    new: Config
    asked: Mapping[str, Any]
    changed: dict[str, Any]


def draft(old: Config, values: Mapping[str, Any]) -> Change:
    new = edited(old, values) if values else old
    return Change(old, new, values, live_changes(old, new))


def edited(config: Config, values: Mapping[str, Any]) -> Config:
    """`config` with settings such as {"ue.u1.relay": "r2"}, checked like a file."""
    tables = to_tables(config)
    for dotted, value in values.items():
        set_key(tables, dotted, plain(value))
    return checked(tables)


def live_changes(old: Config, new: Config) -> dict[str, Any]:
    """The new value of each setting that differs. UsageError if any needs a restart."""
    before, after = dict(_flat(to_tables(old), "")), dict(_flat(to_tables(new), ""))
    changes = {key: after.get(key) for key in before | after if before.get(key) != after.get(key)}
    if fixed := [key for key in changes if not any(fnmatchcase(key, p) for p in LIVE_SETTINGS)]:
        raise UsageError(f"nothing was changed, because these need a restart: {', '.join(fixed)}")
    return changes


def _flat(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if not prefix and key in ("relay", "ue"):
            yield key, [node["name"] for node in value]
            yield from _flat({node["name"]: node for node in value}, f"{key}.")
        elif isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
