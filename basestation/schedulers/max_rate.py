"""Serve whoever is fastest. A weak UE may get nothing."""

from basestation.schedulers import Contender, Priorities


def max_rate(ues: list[Contender]) -> Priorities:
    return [list(ue.rates_bps) for ue in ues]
