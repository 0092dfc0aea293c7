"""The paper's baseline. The faster of its two equal phases takes a lower code rate."""

from basestation import rates
from basestation.strategies import Strategy
from common.control.messages import Leg

sc_pnc = Strategy(legs=(Leg.COLLISION, Leg.BROADCAST), paper_rate=rates.r_pnc, equal_phases=True)
