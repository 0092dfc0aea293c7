"""Which UEs must not share a slot, because one's senders would bury the other's.

A sender's distortion, carrier offset and lateness spill onto the other subbands. Its soundings show
how much: the noise that they arrive with, beyond the receiver's own.
"""

from collections.abc import Iterator, Mapping

from basestation.survey import Survey
from common.mac.plan import Leg, LegPlan, Plan

#: What a sender spills at least, as its timing suits its own receiver and not this one.
_LEAST_SPILL_DB = -40.0
#: Spill does harm once it is this far above the noise with which the wanted sender arrives.
_TOLERATED_DB = 3.0


def clashes_of(plan: Plan, plans: Mapping[str, Plan], survey: Survey) -> frozenset[str]:
    """The other UEs, of those that have these plans."""
    return frozenset(
        ue
        for ue, other in plans.items()
        if ue != plan.ue
        and (_buries(other, plan, survey) or _buries(plan, other, survey) or _cross(plan, other))
    )


def _buries(loud: Plan, quiet: Plan, survey: Survey) -> bool:
    for wanted in quiet.exchange.legs:
        for role in wanted.leg.receivers:
            receiver = quiet.node_of(role)
            noises_db = list(_noises_db(quiet, wanted, receiver, survey))
            spills_db = [
                spill_db
                for leg in loud.exchange.legs
                if leg.leg.phase == wanted.leg.phase
                for spill_db in _spills_db(loud, leg, receiver, survey)
            ]
            if noises_db and max(spills_db, default=-1e3) > max(noises_db) + _TOLERATED_DB:
                return True
    return False


def _noises_db(plan: Plan, leg: LegPlan, receiver: str, survey: Survey) -> Iterator[float]:
    """The receiver's own, and each wanted sender's distortion."""
    senders = [survey.heard(receiver, plan.node_of(role)) for role in leg.leg.senders]
    yield from _spills_db(plan, leg, receiver, survey)
    if floors_db := [each.level_dbfs - each.snr_db for each in senders if each]:
        yield min(floors_db)


def _spills_db(plan: Plan, leg: LegPlan, receiver: str, survey: Survey) -> Iterator[float]:
    for role, power_db in zip(leg.leg.senders, leg.power_db, strict=True):
        if heard := survey.heard(receiver, plan.node_of(role)):
            yield heard.level_dbfs + power_db + max(-heard.snr_db, _LEAST_SPILL_DB)


def _cross(one: Plan, other: Plan) -> bool:
    """Whether one UE would send while the other listens. Nobody measures the link between two UEs,
    so those that use one relay are taken to be close, as is one that uses none."""
    direct = [
        any(each.leg in (Leg.BS_UE, Leg.UE_BS) for each in plan.exchange.legs)
        for plan in (one, other)
    ]
    if not (one.relay and other.relay):
        return bool(one.relay or other.relay)
    return any(direct) and one.relay == other.relay
