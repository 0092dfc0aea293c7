"""Serve each UE where its rate is highest for its own mean. That maximises the sum of the
logarithms of the UEs' goodputs."""

from basestation.schedulers import Contender, Priorities

#: Stands in for the mean of a UE that has had nothing yet.
_LEAST_MEAN_BPS = 1.0


def proportional_fair(ues: list[Contender]) -> Priorities:
    return [[rate / max(ue.mean_bps, _LEAST_MEAN_BPS) for rate in ue.rates_bps] for ue in ues]
