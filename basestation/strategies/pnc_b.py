"""The paper's scheme: a collision and a broadcast, with the time shared to suit their rates."""

from basestation import rates
from basestation.strategies import Scheme
from common.mac.plan import Leg


def flows(down: float, up: float) -> dict[Leg, float]:
    """The blocks that pair up collide, and the rest go alone."""
    paired = min(down, up)
    return {
        Leg.COLLISION: paired,
        Leg.BS_RELAY: down - paired,
        Leg.UE_RELAY: up - paired,
        Leg.BROADCAST: paired,
        Leg.RELAY_UE: down - paired,
        Leg.RELAY_BS: up - paired,
    }


pnc_b = (Scheme("pnc-b", flows, rates.r_pnc_b),)
