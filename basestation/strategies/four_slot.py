"""Plain relaying: four hops, each at its own rate and as long as that needs."""

from basestation import rates
from basestation.strategies import Scheme
from common.mac.plan import Leg


def flows(down: float, up: float) -> dict[Leg, float]:
    return {Leg.BS_RELAY: down, Leg.UE_RELAY: up, Leg.RELAY_UE: down, Leg.RELAY_BS: up}


four_slot = (Scheme("four-slot", flows, rates.r_four_slot),)
