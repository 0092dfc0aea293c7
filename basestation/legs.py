"""Which of a scheme's hops carry a UE's traffic, and which links those need."""

from functools import cache

from basestation.strategies import Scheme
from basestation.survey import Soundings
from common.mac.plan import Leg, Role


def _flows(scheme: Scheme, light: Role | None, heavy_blocks: int) -> dict[Leg, float]:
    down, up = (1 if light is end else heavy_blocks for end in (Role.BASESTATION, Role.UE))
    return scheme.flows(down, up)


@cache
def legs_used(scheme: Scheme, light: Role | None) -> list[Leg]:
    flows = _flows(scheme, light, 2)
    return [leg for leg in scheme.legs if flows.get(leg) or leg is scheme.feedback_leg]


@cache
def light_legs(scheme: Scheme, light: Role | None) -> list[Leg]:
    """Those whose blocks don't grow with the heavy direction's."""
    fewer, more = _flows(scheme, light, 2), _flows(scheme, light, 3)
    return [leg for leg, blocks in fewer.items() if 0 < blocks == more[leg]]


@cache
def links_of(*legs: Leg) -> list[tuple[Role, Role]]:
    links = [(s, r) for leg in legs for s in leg.senders for r in leg.receivers]
    return list(dict.fromkeys(links))


def lacking_links(scheme: Scheme, soundings: Soundings) -> list[tuple[Role, Role]]:
    return [link for link in links_of(*scheme.legs) if link not in soundings]
