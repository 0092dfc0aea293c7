"""Whichever scheme carries the most for each UE and its traffic.

The base station is far stronger than a UE, so one direction may be best direct and the other
relayed. SC-PNC is left out, because PNC-B through the same relay is never worse. PNC-B and
three-slot differ only in their first phase, so between those two each grant chooses for itself.
"""

from basestation.strategies import Scheme
from basestation.strategies.direct import direct
from basestation.strategies.four_slot import four_slot
from basestation.strategies.pnc_b import pnc_b
from basestation.strategies.three_slot import three_slot
from common.mac.plan import Leg


def _direct_down(down: float, up: float) -> dict[Leg, float]:
    return {Leg.BS_UE: down, Leg.UE_RELAY: up, Leg.RELAY_BS: up}


def _direct_up(down: float, up: float) -> dict[Leg, float]:
    return {Leg.UE_BS: up, Leg.BS_RELAY: down, Leg.RELAY_UE: down}


auto = (
    pnc_b[0]._replace(other_first_phase=(Leg.BS_RELAY, Leg.UE_RELAY)),
    three_slot[0]._replace(other_first_phase=(Leg.COLLISION,)),
    *four_slot,
    *direct,
    Scheme("direct-down", _direct_down, feedback_leg=Leg.BS_RELAY),
    Scheme("direct-up", _direct_up, feedback_leg=Leg.UE_RELAY),
)
