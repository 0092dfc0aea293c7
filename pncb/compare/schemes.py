"""What is compared. A scheme is a strategy with the settings that it runs under."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from common.catalog import STRATEGIES

OURS = "pnc-b"
#: `auto` is no rival, because PNC-B is one of its choices.
_NO_RIVALS = (OURS, "auto")


class Scheme(NamedTuple):
    name: str
    label: str
    strategy: str
    settings: Mapping[str, Any] = {}

    @property
    def is_rival(self) -> bool:
        return self.strategy not in _NO_RIVALS


def schemes_for(strategies: Iterable[str] = STRATEGIES) -> list[Scheme]:
    return [Scheme(name, STRATEGIES[name].label, name) for name in dict.fromkeys(strategies)]
