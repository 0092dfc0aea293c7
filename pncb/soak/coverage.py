"""What a soak's faults really met, as the nodes reported it, and what they did not."""

from collections import Counter
from typing import Any

from common.catalog import STRATEGIES
from common.config.schema import Config
from common.fec.codes import CODES
from pncb.soak.run import Recovery


def covered(config: Config, is_encrypted: bool, faults: list[Recovery]) -> dict[str, Any]:
    """Each number counts faults."""
    return {
        "fading": config.air.fading != "none",
        "imperfect_radios": config.air.radios != "ideal",
        "keys": is_encrypted,
        "hidden_ends": sum(bool(fault.hidden) for fault in faults),
        "shared_slots": sum(fault.is_shared for fault in faults),
        "repairs": sum(fault.soft_buffer_bytes > 0 for fault in faults),
        "strategies": Counter(fault.strategy for fault in faults if fault.is_in_force),
        "codes": Counter(code for fault in faults for code in fault.codes),
        "kinds": Counter(fault.kind for fault in faults),
    }


def not_covered(met: dict[str, Any]) -> list[str]:
    features = ("fading", "imperfect_radios", "keys", "hidden_ends", "shared_slots", "repairs")
    return [
        *(name for name in features if not met[name]),
        *(name for name in STRATEGIES if name not in met["strategies"]),
        *(name for name in CODES if name not in met["codes"]),
    ]
