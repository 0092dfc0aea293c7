"""Serve the UEs in turn, whatever their channels."""

from basestation.schedulers import Contender, Priorities

#: The wait sets only the order. Priorities that differed more would also change a slot's division.
_WEIGHT_A_MS = 1e-5


def round_robin(ues: list[Contender]) -> Priorities:
    return [[1 + _WEIGHT_A_MS * ue.oldest_ms] * len(ue.rates_bps) for ue in ues]
