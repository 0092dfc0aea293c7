"""A run's totals, in the shape that `pncb demo` and `pncb report` print."""

from collections.abc import Sequence
from typing import Any

from common.config.schema import BASESTATION
from relayd.cascade import OUTCOMES

FORMAT_VERSION = 1
_PLAN_FIELDS = (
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
    """From one status of each daemon. A rate is counted by the node that delivered the bytes."""
    nodes = {status["name"]: status for status in statuses}
    basestation = nodes[BASESTATION]
    return {
        "version": FORMAT_VERSION,
        "clock": basestation["clock"],
        "strategy": basestation["strategy"],
        "air_seconds": basestation["air_seconds"],
        "wall_seconds": round(wall_seconds, 3),
        "bursts": sum(status["bursts"] for status in statuses),
        "late_bursts": sum(status["late_bursts"] for status in statuses),
        "decoded_by": {
            outcome: sum(status.get("decoded_by", {}).get(outcome, 0) for status in statuses)
            for outcome in OUTCOMES
        },
        "ues": [
            {
                "name": name,
                **{key: basestation["plans"].get(name, {}).get(key) for key in _PLAN_FIELDS},
                "frames": basestation["granted_frames"][name],
                "down_bps": _bits_per_second(nodes[name], BASESTATION),
                "up_bps": _bits_per_second(basestation, name),
            }
            for name in basestation["links"]
        ],
    }


def _bits_per_second(status: Status, peer: str) -> float:
    delivered_bits, seconds = 8 * status["links"][peer]["delivered_bytes"], status["air_seconds"]
    return round(delivered_bits / seconds, 1) if seconds else 0.0
