"""Who wants each slot, and how much of it.

A UE with a backlog *contends*: the policy ranks it, and it fills whatever band it gets. A UE with a
packet or two gets a small grant in every frame instead. With nobody waiting, a slot goes spare.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from basestation.allocator import Small, allocate
from basestation.claims import Claim
from basestation.route_records import Granted
from basestation.schedulers import Contender, Priorities, priorities
from common.catalog import DEFAULT_SCHEDULER, SCHEDULERS
from common.config.plugins import PLUGIN_ERRORS, failure
from common.config.schema import CellSettings
from common.events import Event
from common.mac.layout import Layout
from common.node.core import Outbox

_POLL_SECONDS = 0.25
#: A UE that wants more than this in a grant has a backlog.
BACKLOG_BYTES = 400
#: It keeps its turns through the loss of so many queue reports.
_BACKLOG_TURNS = 8
#: A UE that has found no room for a small grant in so many frames contends.
_PATIENCE_FRAMES = 4
#: Proportional fairness looks back this long: over several fades at walking speed.
_MEAN_SECONDS = 0.5
#: In real time a plug-in is replaced once so many calls in a row take over this share of a slot.
_PLUGIN_SLOTS, _SLOW_CALLS = 0.4, 5


class Presence(Enum):
    BUSY = auto()  # The base station has something for it.
    IDLE = auto()
    UNKNOWN = auto()  # It may be gone: it gets a grant now and then, to be heard.


class Demand(NamedTuple):
    presence: Presence
    down_bytes: int = 0


@dataclass(slots=True)
class _Account:
    owed_turns: int = 0
    up_bytes: int = 0
    served_in: int | None = None
    waits_since: int = 0
    mean_bps: float = 0.0  # As of `served_in`.


class Scheduler:
    def __init__(self, layout: Layout, outbox: Outbox) -> None:
        self._layout, self._outbox = layout, outbox
        # After a UE's last uplink, the relay needs further turns of that UE's to broadcast it.
        self._exchange_turns = layout.lead_slots + 2
        self._poll_slots = layout.slots_in(_POLL_SECONDS)
        self._memory = math.exp(-layout.slot_seconds / _MEAN_SECONDS)
        self._accounts = defaultdict[str, _Account](_Account)
        self._failed: set[str] = set()
        self._slow_calls = self._slot = 0
        #: In slots: the air that each UE was given for its traffic, and not because it was spare.
        self.busy_slots = defaultdict[str, float](float)
        #: Those that have had a backlog since the planner last took them out.
        self.backlogged: set[str] = set()

    def on_request(self, ue: str, wanted_bytes: int | None = None) -> None:
        """The UE has said on the air that it has data, and in a queue report how much."""
        account = self._accounts[ue]
        if wanted_bytes is not None:
            account.up_bytes = wanted_bytes
        if wanted_bytes != 0:
            has_backlog = (wanted_bytes or 0) > BACKLOG_BYTES
            self._owe(account, self._exchange_turns + has_backlog * _BACKLOG_TURNS)

    def policy_of(self, cell: CellSettings) -> str:
        """The one in use: a plug-in that has failed is replaced."""
        return DEFAULT_SCHEDULER if cell.scheduler in self._failed else cell.scheduler

    def grant(
        self,
        slot: int,
        demands: Mapping[str, Demand],
        claim_of: Callable[[str], Claim],
        cell: CellSettings,
        most: int,
        *,
        is_real_time: bool = False,
    ) -> list[Granted]:
        """At most so many grants, for the period that starts with this slot."""
        self._slot = slot
        if cell.ues_at_once != "auto":
            most = min(most, cell.ues_at_once)
        waiting = [name for name, demand in demands.items() if self._waits(name, demand)]
        if not waiting:
            return self._spare(list(demands), claim_of)
        contending, light = self._divide(waiting, demands, most)
        claims = [claim_of(name) for name in contending]
        smalls = [Small(claim_of(name), self._wanted(name, demands)) for name in light]
        ranks = self._rank(claims, demands, self.policy_of(cell), is_real_time) if claims else []
        granted = allocate(claims, ranks, smalls, most)
        for turn, _, expected_bytes in granted:
            account = self._accounts[turn.plan.ue]
            account.mean_bps = self._mean_bps(account) + 8 * expected_bytes / _MEAN_SECONDS
            account.served_in = account.waits_since = slot
            account.owed_turns = max(0, account.owed_turns - self._layout.period_slots)
            account.up_bytes *= account.owed_turns > 0
            self.busy_slots[turn.plan.ue] += turn.air_share * self._layout.period_slots
        return granted

    def _owe(self, account: _Account, turns: int) -> None:
        if not account.owed_turns:
            account.waits_since = self._slot
        account.owed_turns = max(account.owed_turns, turns)

    def _waits(self, name: str, demand: Demand) -> bool:
        account = self._accounts[name]
        if demand.presence is Presence.BUSY:
            self._owe(account, self._exchange_turns)
        elif (
            demand.presence is Presence.UNKNOWN
            and self._slot - account.waits_since > self._poll_slots
        ):
            self._owe(account, 1)
        return account.owed_turns > 0

    def _wanted(self, name: str, demands: Mapping[str, Demand]) -> int:
        return max(demands[name].down_bytes, self._accounts[name].up_bytes)

    def _divide(
        self, waiting: list[str], demands: Mapping[str, Demand], most: int
    ) -> tuple[list[str], list[str]]:
        """Those that contend, and those that are due a small grant, the longest waiting first."""
        slot, frame_slots = self._slot, self._layout.slots
        contending: list[str] = []
        light: list[str] = []
        for name in waiting:
            if has_backlog := self._wanted(name, demands) > BACKLOG_BYTES:
                self.backlogged.add(name)
            is_overdue = slot - self._accounts[name].waits_since > _PATIENCE_FRAMES * frame_slots
            is_alone = len(waiting) == 1 or most == 1
            (contending if has_backlog or is_overdue or is_alone else light).append(name)
        light.sort(key=self._last_served)
        if contending:
            light = [name for name in light if slot - self._last_served(name) >= frame_slots]
        return contending, light

    def _last_served(self, name: str) -> float:
        served_in = self._accounts[name].served_in
        return -math.inf if served_in is None else served_in

    def _spare(self, names: list[str], claim_of: Callable[[str], Claim]) -> list[Granted]:
        """A spare slot costs nothing, as an idle link is silent, and it saves asking for one."""
        if not names:
            return []
        name = min(names, key=self._last_served)
        account = self._accounts[name]
        account.mean_bps, account.served_in = self._mean_bps(account), self._slot
        return allocate([claim_of(name)], [[1.0] * self._layout.subbands], [], 1)

    def _mean_bps(self, account: _Account) -> float:
        if account.served_in is None:
            return 0.0
        return account.mean_bps * self._memory ** (self._slot - account.served_in)

    def _rank(
        self, claims: list[Claim], demands: Mapping[str, Demand], policy: str, is_real_time: bool
    ) -> Priorities:
        is_plugin = SCHEDULERS[policy].plugin is not None
        if len(claims) == 1 and not is_plugin:
            return [[1.0] * self._layout.subbands]
        ues = [self._contender(claim, demands[claim.name]) for claim in claims]
        if not is_plugin:
            return priorities(policy, ues)
        try:
            return self._timed(policy, ues) if is_real_time else priorities(policy, ues)
        except PLUGIN_ERRORS as error:
            self._failed.add(policy)
            fields = failure("scheduler", policy, error)
            self._outbox.events.append(Event("error", "plugin_failed", fields))
        return priorities(DEFAULT_SCHEDULER, ues)

    def _timed(self, policy: str, ues: list[Contender]) -> Priorities:
        began, limit_seconds = time.perf_counter(), _PLUGIN_SLOTS * self._layout.slot_seconds
        ranks = priorities(policy, ues)
        seconds = time.perf_counter() - began
        self._slow_calls = self._slow_calls + 1 if seconds > limit_seconds else 0
        if self._slow_calls >= _SLOW_CALLS:
            self._slow_calls = 0
            raise TimeoutError(
                f"it takes {1e3 * seconds:.1f} ms, and has {1e3 * limit_seconds:.1f}"
            )
        return ranks

    def _contender(self, claim: Claim, demand: Demand) -> Contender:
        account, slot_seconds = self._accounts[claim.name], self._layout.slot_seconds
        return Contender(
            claim.name,
            [8 * size / slot_seconds for size in claim.subband_bytes],
            self._mean_bps(account),
            demand.down_bytes,
            account.up_bytes,
            1e3 * slot_seconds * (self._slot - account.waits_since),
        )
