"""The processor time that each node of a simulated cell would need in real time."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from pncb.experiment.settings import ConfigLoader
from pncb.experiment.simulated_testbed import SimulatedTestbed
from pncb.experiment.simulation import AnyCore

#: The work of a node's core. A daemon's radio driver, sockets and log come on top.
_TIMED_METHODS = ("listen", "step", "on_message")


class TimedTestbed(SimulatedTestbed):
    """Times each node's own work, slot by slot, and none of the virtual air's."""

    def __init__(self, load: ConfigLoader) -> None:
        super().__init__(load)
        self._slot_seconds = {name: defaultdict[int, float](float) for name in self._sim.cores}
        for name, core in self._sim.cores.items():
            for method in _TIMED_METHODS:
                timed = _timed(getattr(core, method), core, self._slot_seconds[name])
                setattr(core, method, timed)

    def restart_timing(self) -> None:
        for slots in self._slot_seconds.values():
            slots.clear()

    def host_load(self, air_seconds: float) -> dict[str, float]:
        """Processor seconds an air second, for each node and for the busiest; and the largest
        share of a node's slots that took it longer than a slot lasts."""
        slot_seconds = self.config.slot_seconds
        loads, slow_shares = {}, []
        for name, slots in self._slot_seconds.items():
            loads[f"load_of_{name}"] = sum(slots.values()) / air_seconds
            slow_slots = sum(seconds > slot_seconds for seconds in slots.values())
            slow_shares.append(slow_slots / max(len(slots), 1))
        return loads | {"busiest_load": max(loads.values()), "slow_frames": max(slow_shares)}


def _timed(
    work: Callable[..., Any], core: AnyCore, seconds_by_slot: dict[int, float]
) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        slot, began = core.slots_elapsed, time.thread_time()
        result = work(*arguments)
        seconds_by_slot[slot] += time.thread_time() - began
        return result

    return timed
