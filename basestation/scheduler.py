"""Whose frame is it? The UEs that have traffic take turns; the others get only spare frames."""

from collections import Counter
from collections.abc import Mapping
from enum import Enum, auto

from common.mac.layout import Layout

_POLL_SECONDS = 0.25
#: A UE's first frames come before other UEs' turns, which are far apart in a full cell. So many
#: carry the handshake and the first data, each to the relay and on from it.
_WELCOME_FRAMES = 5


class Demand(Enum):
    BUSY = auto()
    IDLE = auto()
    UNKNOWN = auto()  # Its reports have stopped: it gets a frame now and then, to be heard.


class Scheduler:
    def __init__(self, layout: Layout) -> None:
        # After a UE's last uplink, the relay needs further frames of that UE's to broadcast it.
        self._tail_frames = layout.lead_frames + 1
        self._poll_frames = layout.frames_in(_POLL_SECONDS)
        self._answer_frames = layout.horizon_frames + 1
        self._welcomed: Counter[str] = Counter()
        self._owed: Counter[str] = Counter()
        self._served_at: dict[str, int] = {}
        #: Those that each UE was given for its traffic, and not because they were spare.
        self.busy_frames: Counter[str] = Counter()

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
        chosen = self._newcomer(demands, now) or min(waiting, key=self._served_at.__getitem__)
        self._served_at[chosen] = now
        self.busy_frames[chosen] += self._owed[chosen] > 0
        self._owed[chosen] = max(0, self._owed[chosen] - 1)
        return chosen

    def _newcomer(self, demands: Mapping[str, Demand], now: int) -> str | None:
        """The earliest that has had time to answer what its last frame brought."""
        for name, demand in demands.items():
            is_new = demand is Demand.BUSY and self._welcomed[name] < _WELCOME_FRAMES
            if is_new and now - self._served_at[name] >= self._answer_frames:
                self._welcomed[name] += 1
                return name
        return None
