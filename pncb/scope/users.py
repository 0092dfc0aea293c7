"""The panel of all UEs: their goodputs, shares of the air and delays, and the cell's fairness."""

from common.config.schema import BASESTATION
from common.control.commands import Reply
from pncb.ctl.diagnosis import Statuses
from pncb.results import flows
from pncb.results.delays import DelayDistribution, acknowledgement_delays, distributions
from pncb.scope.panels import Panel, goodput_mbps

_BOX_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)


def users(now: Statuses, before: Statuses, ues: list[str], chosen: str) -> Panel:
    """Of the time between two polls. Only the chosen UE's distributions come with their curves."""
    later = [status for status in now.values() if status["ok"]]
    earlier = {
        name: status for name, status in before.items() if counts_on(status, now.get(name, {}))
    }
    running = flows.flows_between(list(earlier.values()), later)
    acknowledged = acknowledgement_delays(later)
    for link, delays in acknowledgement_delays(list(earlier.values())).items():
        if link in acknowledged:
            acknowledged[link] -= delays
    base, old = now[BASESTATION], earlier.get(BASESTATION, {})
    busy = {
        ue: n - old.get("busy_slots", {}).get(ue, 0) for ue, n in base.get("busy_slots", {}).items()
    }
    slots = {"slots": base["slots"] - old.get("slots", 0), "busy_slots": busy}
    return {
        "seconds": base["air_seconds"] - old.get("air_seconds", 0.0),
        "fairness": flows.fairness([flows.flow_row(flow) for flow in running]),
        "rows": [
            {
                "name": ue,
                "relay": base["plans"].get(ue, {}).get("relay"),
                "goodput_mbps": goodput_mbps(now, earlier, ue),
                "air_share": flows.air_share(slots, ue),
                "delays": [
                    _distribution(found, with_curve=ue == chosen)
                    for found in distributions(ue, running, acknowledged)
                ],
            }
            for ue in ues
        ],
    }


def counts_on(earlier: Reply, later: Reply) -> bool:
    """Whether a node answered both times, with no sign of a reset or a restart between."""
    return bool(
        earlier["ok"] and later.get("ok") and earlier["air_seconds"] <= later["air_seconds"]
    )


def _distribution(found: DelayDistribution, *, with_curve: bool) -> Panel:
    percentiles_us = [found.delays.percentile(share) for share in _BOX_SHARES]
    panel = found.row() | {"box_ms": [us / 1e3 for us in percentiles_us if us is not None]}
    return panel | {"curve": found.cumulative()} if with_curve else panel
