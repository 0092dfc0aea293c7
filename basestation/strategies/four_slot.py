"""Plain relaying: four hops, each at its own rate and as long as that needs."""

from basestation import rates
from basestation.strategies import Strategy
from common.control.messages import Leg

four_slot = Strategy(
    legs=(Leg.BS_RELAY, Leg.UE_RELAY, Leg.RELAY_UE, Leg.RELAY_BS), paper_rate=rates.r_four_slot
)
