"""The paper's baseline. The faster of its two equal phases takes a lower code rate."""

from basestation import rates
from basestation.strategies import Scheme
from basestation.strategies.pnc_b import flows

sc_pnc = (Scheme("sc-pnc", flows, rates.r_pnc, equal_phases=True),)
