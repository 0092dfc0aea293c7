"""The paper's scheme: a collision and a broadcast, with the time shared to suit their rates."""

from basestation import rates
from basestation.strategies import Strategy
from common.control.messages import Leg

pnc_b = Strategy(legs=(Leg.COLLISION, Leg.BROADCAST), paper_rate=rates.r_pnc_b)
