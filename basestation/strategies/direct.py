"""No relay: the base station and the UE take turns."""

from basestation.strategies import Scheme
from common.mac.plan import Leg


def flows(down: float, up: float) -> dict[Leg, float]:
    return {Leg.UE_BS: up, Leg.BS_UE: down}


direct = (Scheme("direct", flows),)
