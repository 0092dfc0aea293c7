"""Network coding without a collision: each end sends alone, and the relay broadcasts the XOR."""

from basestation import rates
from basestation.strategies import Scheme
from common.mac.plan import Leg


def flows(down: float, up: float) -> dict[Leg, float]:
    paired = min(down, up)
    return {
        Leg.BS_RELAY: down,
        Leg.UE_RELAY: up,
        Leg.BROADCAST: paired,
        Leg.RELAY_UE: down - paired,
        Leg.RELAY_BS: up - paired,
    }


three_slot = (Scheme("three-slot", flows, rates.r_three_slot),)
