"""What is compared. A scheme is a strategy with the settings that it runs under."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from common.catalog import STRATEGIES
from common.config.schema import Config
from pncb.compare.mean_links import outage_thresholds_db

OURS = "pnc-b"
#: `auto` is no rival, because PNC-B is one of its choices.
_NO_RIVALS = (OURS, "auto")


class Scheme(NamedTuple):
    name: str
    label: str
    strategy: str
    #: Each is run, and the one that carries most stands for the scheme.
    variants: tuple[Mapping[str, Any], ...] = ({},)

    @property
    def is_rival(self) -> bool:
        return self.strategy not in _NO_RIVALS


def schemes_for(
    config: Config, strategies: Iterable[str] = STRATEGIES, seeds: Sequence[int] = ()
) -> list[Scheme]:
    """Each strategy at its strongest in this cell. The paper gives SC-PNC no outage threshold, so
    it gets every one that could make a difference."""
    schemes = []
    for name in dict.fromkeys(strategies):
        scheme = Scheme(name, STRATEGIES[name].label, name)
        if STRATEGIES[name].selection == "sc-pnc":
            thresholds_db = outage_thresholds_db(config, seeds)
            variants = tuple({"cell.outage_snr_db": db} for db in thresholds_db)
            scheme = scheme._replace(variants=variants)
        schemes.append(scheme)
    return schemes
