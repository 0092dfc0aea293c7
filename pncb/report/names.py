"""The order in which a report lists nodes: u2 comes before u10."""

import re
from collections.abc import Sequence
from functools import lru_cache


def in_order(names: str | Sequence[str | None]) -> list[tuple[str, str]]:
    """A key for sorting by one name, or by several."""
    return [_key(name or "") for name in ([names] if isinstance(names, str) else names)]


def compare_names(one: str, other: str) -> int:
    """The same order, as a collation for SQLite."""
    return (_key(one) > _key(other)) - (_key(one) < _key(other))


@lru_cache(maxsize=4096)
def _key(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name
