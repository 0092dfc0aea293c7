"""Whose slot is it? The UEs that have traffic take turns; the others get only spare slots."""

from collections import Counter
from collections.abc import Mapping
from enum import Enum, auto

from common.mac.layout import Layout

_POLL_SECONDS = 0.25
#: A UE's first slots come before other UEs' turns, which are far apart in a full cell. So many
#: carry the handshake and the first data, each to the relay and on from it.
_WELCOME_TURNS = 5
#: A UE with a backlog keeps its turns through the loss of so many queue reports.
_BACKLOG_TURNS = 8


class Demand(Enum):
    """What the base station itself has for a UE."""

    BUSY = auto()
    IDLE = auto()
    UNKNOWN = auto()  # The UE may be gone: it gets a slot now and then, to be heard.


class Scheduler:
    def __init__(self, layout: Layout) -> None:
        # After a UE's last uplink, the relay needs further turns of that UE's to broadcast it.
        self._exchange_turns = layout.lead_slots + 2
        self._poll_slots = layout.slots_in(_POLL_SECONDS)
        self._answer_slots = layout.horizon_slots + 1
        self._welcomed: Counter[str] = Counter()
        self._owed: Counter[str] = Counter()
        self._served_in: dict[str, int] = {}
        #: Those that each UE was given for its traffic, and not because they were spare.
        self.busy_slots: Counter[str] = Counter()

    def on_request(self, ue: str, *, has_backlog: bool = False) -> None:
        """The UE has said on the air that it has data."""
        self._owed[ue] = max(self._owed[ue], self._exchange_turns + has_backlog * _BACKLOG_TURNS)

    def pick(self, demands: Mapping[str, Demand], slot: int) -> str | None:
        if not demands:
            return None
        for name, demand in demands.items():
            last = self._served_in.setdefault(name, slot - 1)
            if demand is Demand.BUSY:
                self.on_request(name)
            elif demand is Demand.UNKNOWN and slot - last > self._poll_slots:
                self._owed[name] = max(self._owed[name], 1)
        # A spare slot costs nothing, as an idle link is silent, and it saves asking for one.
        waiting = [name for name in demands if self._owed[name]]
        chosen = self._newcomer(waiting, slot) or min(
            waiting or demands, key=self._served_in.__getitem__
        )
        self._served_in[chosen] = slot
        if self._owed[chosen]:
            self._owed[chosen] -= 1
            self.busy_slots[chosen] += 1
        return chosen

    def _newcomer(self, waiting: list[str], slot: int) -> str | None:
        """The earliest that has had time to answer what its last turn brought."""
        for name in waiting:
            is_new = self._welcomed[name] < _WELCOME_TURNS
            if is_new and slot - self._served_in[name] >= self._answer_slots:
                self._welcomed[name] += 1
                return name
        return None
