"""A run's totals, in the shape that `pncb demo` and `pncb report` print."""

from collections.abc import Sequence
from typing import Any

from common.config.schema import BASESTATION
from pncb.results import flows
from relayd.outcomes import outcome_names

FORMAT_VERSION = 1
_PLAN_FIELDS = (
    "strategy",
    "relay",
    "rho_ma",
    "ma_symbols",
    "bc_symbols",
    "ma_mcs",
    "bc_mcs",
    "snr_db",
    "paper",
)

Status = dict[str, Any]


def summarise(statuses: Sequence[Status], wall_seconds: float) -> dict[str, Any]:
    """From one status of each daemon. A rate is counted by the node that delivered the bytes.

    What only a missing daemon knows is None.
    """
    nodes = {status["name"]: status for status in statuses}
    basestation = nodes.get(BASESTATION, {})
    timer = basestation or max(statuses, key=lambda status: status["air_seconds"], default={})
    users = [*basestation.get("links", ()), *(s["name"] for s in statuses if s["role"] == "ue")]
    seen = [name for status in statuses for name in status.get("decoded_by", ())]
    flow_rows = [flows.flow_row(flow) for flow in flows.joined_flows(statuses)]
    return {
        "version": FORMAT_VERSION,
        "clock": timer.get("clock"),
        "strategy": basestation.get("strategy"),
        "air_seconds": timer.get("air_seconds", 0.0),
        "wall_seconds": round(wall_seconds, 3),
        "bursts": sum(status["bursts"] for status in statuses),
        "late_bursts": sum(status["late_bursts"] for status in statuses),
        "decoded_by": {
            outcome: sum(status.get("decoded_by", {}).get(outcome, 0) for status in statuses)
            for outcome in outcome_names(seen)
        },
        "ues": [
            {
                "name": name,
                **{
                    key: basestation.get("plans", {}).get(name, {}).get(key) for key in _PLAN_FIELDS
                },
                "frames": basestation.get("granted_frames", {}).get(name),
                "down_bps": _bits_per_second(nodes.get(name, {}), BASESTATION),
                "up_bps": _bits_per_second(basestation, name),
                "air_share": flows.air_share(basestation, name),
                "longest_gap_s": flows.longest_gap_s(basestation, nodes.get(name, {}), name),
            }
            for name in dict.fromkeys(users)
        ],
        "flows": flow_rows,
        "fairness": flows.fairness(flow_rows),
    }


def _bits_per_second(status: Status, peer: str) -> float | None:
    if peer not in status.get("links", ()):
        return None
    delivered_bits, seconds = 8 * status["links"][peer]["delivered_bytes"], status["air_seconds"]
    return round(delivered_bits / seconds, 1) if seconds else 0.0
