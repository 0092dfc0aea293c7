"""Whose frame is it? The UEs that have traffic take turns; the others get only spare frames."""

from collections import Counter
from collections.abc import Mapping
from enum import Enum, auto

from common.phy.layout import Layout

_POLL_SECONDS = 0.25


class Demand(Enum):
    BUSY = auto()
    IDLE = auto()
    UNKNOWN = auto()  # Its reports have stopped: it gets a frame now and then, to be heard.


class Scheduler:
    def __init__(self, layout: Layout) -> None:
        # After a UE's last uplink, the relay needs further frames of that UE's to broadcast it.
        self._tail_frames = layout.lead_frames + 1
        self._poll_frames = layout.frames_in(_POLL_SECONDS)
        self._owed: Counter[str] = Counter()
        self._served_at: dict[str, int] = {}

    def pick(self, demands: Mapping[str, Demand], now: int) -> str | None:
        if not demands:
            return None
        for name, demand in demands.items():
            last = self._served_at.setdefault(name, now - 1)
            if demand is Demand.BUSY:
                self._owed[name] = self._tail_frames + 1
            elif demand is Demand.UNKNOWN and now - last > self._poll_frames:
                self._owed[name] = max(self._owed[name], 1)
        # A spare frame costs nothing, as an idle link is silent, and it saves asking for one.
        waiting = [name for name in demands if self._owed[name]] or demands
        chosen = min(waiting, key=self._served_at.__getitem__)
        self._served_at[chosen] = now
        self._owed[chosen] = max(0, self._owed[chosen] - 1)
        return chosen
