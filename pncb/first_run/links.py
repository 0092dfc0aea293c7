"""What the nodes measured of each other, and which of those links the cell needs."""

from collections.abc import Sequence
from itertools import permutations
from math import inf
from statistics import fmean
from typing import NamedTuple

from common.config.schema import BASESTATION, Config
from pncb.ctl.diagnosis import Statuses

#: A collision at the slowest rates decodes with a few decibels to spare; and it hardly does.
HEALTHY_SNR_DB, LEAST_SNR_DB = 8.0, 0.0

#: The sender, and then the receiver.
Pair = tuple[str, str]


class Link(NamedTuple):
    snr_db: float
    level_dbfs: float

    @property
    def noise_dbfs(self) -> float:
        """The sender's distortion counts too."""
        return self.level_dbfs - self.snr_db


Links = dict[Pair, Link]


def mean_links(readings: Sequence[Statuses]) -> Links:
    """Over several moments, so that one fade decides nothing. A link must be in the last."""
    links = {}
    for receiver, last in readings[-1].items():
        for sender in last["snr_db"]:
            heard = [now[receiver] for now in readings if sender in now[receiver]["snr_db"]]
            means = (fmean(status[key][sender] for status in heard) for key in Link._fields)
            links[sender, receiver] = Link(*means)
    return links


def snr_db(links: Links, pair: Pair) -> float:
    return links[pair].snr_db if pair in links else -inf


def heard_at(links: Links, receiver: str) -> dict[str, Link]:
    return {sender: link for (sender, at), link in links.items() if at == receiver}


def hops(ue: str, relay: str | None) -> list[Pair]:
    """Both ways."""
    if relay is None:
        return list(permutations((BASESTATION, ue), 2))
    return [*permutations((BASESTATION, relay), 2), *permutations((ue, relay), 2)]


def best_relay(config: Config, links: Links, ue: str) -> str | None:
    """The one whose weakest hop is the strongest. None in a cell without relays."""

    def weakest_first(relay: str) -> list[float]:
        return sorted(snr_db(links, hop) for hop in hops(ue, relay))

    return max((relay.name for relay in config.relay), key=weakest_first, default=None)


def needed_pairs(config: Config, links: Links) -> list[Pair]:
    """Each UE's way through its best relay, and every relay's to the base station."""
    pairs = [hop for ue in config.ue for hop in hops(ue.name, best_relay(config, links, ue.name))]
    pairs += [hop for relay in config.relay for hop in hops(relay.name, None)]
    return list(dict.fromkeys(pairs))
