"""Asks a running cell for what the page shows. It asks only when the page does."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from common.catalog import SCHEDULERS, STRATEGIES
from common.config.schema import AIR, BASESTATION, Config
from common.control import commands
from common.control.commands import Command, Reply
from common.errors import RunError, UsageError
from pncb.air.commands import Move
from pncb.ctl.diagnosis import Statuses, diagnose
from pncb.ctl.remote import TIMEOUT_SECONDS, Remote
from pncb.scope import panels, views
from pncb.scope.users import counts_on, users

#: All that the page may do, and to which process.
COMMANDS: dict[type[Command], str] = {
    commands.SetStrategy: BASESTATION,
    commands.SetScheduler: BASESTATION,
    commands.SetRate: BASESTATION,
    Move: AIR,
}
#: However many pages are open. A status costs a node about as much as a frame.
_STATUS_SECONDS, _SNAPSHOT_SECONDS = 0.9, 0.4
#: Rates and shares are of about this long, and nothing older is shown as live.
_RECENT_SECONDS = 3.0
#: Delays and fairness need longer, for each of many UEs to have had its turns.
_DELAY_SECONDS = 20.0
_ANSWER_SECONDS = 1.5
_FRAMES_KEPT = 5


class _Poll(NamedTuple):
    at: float
    statuses: Statuses
    grants: list[Reply]


class _Snapshots:
    """Of one UE at one relay, which answers each request with what it caught after the last."""

    def __init__(self) -> None:
        self.asked_at = -math.inf
        #: When each frame came, and its bursts.
        self.frames: deque[tuple[float, list[Reply]]] = deque(maxlen=_FRAMES_KEPT)


class CellWatcher:
    """For any number of threads."""

    def __init__(self, load: Callable[[], Config], key: str | None = None) -> None:
        self._load, self._key = load, key
        self._remote = Remote(load(), key)
        self._lock = threading.Lock()
        self._polls: deque[_Poll] = deque()
        self._snapshots: dict[tuple[str, str], _Snapshots] = {}

    def view(self, ue: str | None, tone: int | None) -> dict[str, Any]:
        """Of that UE, or else of the first."""
        views.check_subcarrier(tone)
        with self._lock:
            self._poll()
            config, now = self._remote.config, self._polls[-1].statuses
            if cause := _why_stopped(now):
                return {"running": False, "notes": [cause]}
            if strangers := ", ".join(sorted(now[BASESTATION]["links"].keys() - now.keys())):
                raise UsageError(f"the cell has {strangers}, and the scope's cell file does not")
            before = self._oldest_within(_RECENT_SECONDS)
            ues = [entry.name for entry in config.ue]
            ue = ue if ue in ues else next(iter(ues), "")
            plan = now[BASESTATION]["plans"].get(ue)
            relay = plan and plan["relay"]
            notes = [f"{name}: {reply['error']}" for name, reply in now.items() if not reply["ok"]]
            is_served = now.get(relay, {}).get("ok", False)
            frames = self._frames(relay, ue, notes) if is_served else []
            return {
                "running": True,
                "notes": [*notes, *diagnose(now, before)],
                "ue": ue,
                "ues": ues,
                "strategy": now[BASESTATION]["strategy"],
                "strategies": list(STRATEGIES),
                "scheduler": now[BASESTATION]["scheduler"],
                "schedulers": list(dict.fromkeys([*SCHEDULERS, now[BASESTATION]["scheduler"]])),
                "subcarriers": sorted(views.SUBCARRIERS),
                "relay": relay,
                "air_seconds": now[BASESTATION]["air_seconds"],
                "goodput_mbps": panels.goodput_mbps(now, before, ue),
                "users": users(now, self._oldest_within(_DELAY_SECONDS), ues, ue),
                "blocks": _blocks_since(now.get(relay, {}), before.get(relay, {})),
                "frame": plan and panels.frame(config, plan),
                "grid": panels.grid(config, self._polls[-1].grants),
                "map": panels.cell_map(config, now.get(AIR, {}), plan),
                "heard": panels.heard(frames, tone, config) if frames else None,
            }

    def command(self, data: bytes) -> Reply:
        command = commands.parse_command(data, commands.by_name(COMMANDS))
        with self._lock:
            (name,) = self._remote.takers(COMMANDS[type(command)], command)
            reply = self._remote.ask([name], command, TIMEOUT_SECONDS)[name]
            self._polls.clear()  # No rate should mix before and after.
        return reply

    def close(self) -> None:
        with self._lock:
            self._remote.close()

    def _poll(self) -> None:
        polls = self._polls
        if polls and time.monotonic() - polls[-1].at < _STATUS_SECONDS:
            return
        if polls and _why_stopped(polls[-1].statuses):
            polls.clear()
            self._reload()
        asked_at = time.monotonic()
        statuses = self._remote.ask(self._remote.roles, commands.Status(), _ANSWER_SECONDS)
        while polls and asked_at - polls[0].at > _DELAY_SECONDS:
            polls.popleft()
        for name, status in statuses.items():
            if status["ok"] and polls and not counts_on(polls[-1].statuses[name], status):
                for poll in polls:  # Or its counters would in time pass for the same ones.
                    poll.statuses[name] = {"ok": False, "error": "its counters have restarted"}
        asked = [BASESTATION] if statuses[BASESTATION]["ok"] else []
        grid = self._remote.ask(asked, commands.Grid(), _ANSWER_SECONDS).get(BASESTATION, {})
        polls.append(_Poll(time.monotonic(), statuses, grid.get("grants", [])))

    def _oldest_within(self, seconds: float) -> Statuses:
        *earlier, newest = self._polls
        return next((poll.statuses for poll in earlier if newest.at - poll.at <= seconds), {})

    def _reload(self) -> None:
        """A cell may return with another file: each `pncb demo` has a new run folder."""
        with suppress(UsageError, RunError):  # The file may be half written.
            if (config := self._load()) != self._remote.config:
                remote = Remote(config, self._key)
                self._remote.close()
                self._remote = remote

    def _frames(self, relay: str, ue: str, notes: list[str]) -> list[list[Reply]]:
        kept, now = self._snapshots.setdefault((relay, ue), _Snapshots()), time.monotonic()
        if now - kept.asked_at >= _SNAPSHOT_SECONDS:
            reply = self._remote.ask([relay], commands.Snapshot(ue), _ANSWER_SECONDS)[relay]
            if not reply["ok"]:
                notes.append(f"{relay}: {reply['error']}")
            elif reply["bursts"] and now - kept.asked_at < _RECENT_SECONDS:
                kept.frames.append((now, reply["bursts"]))
            kept.asked_at = time.monotonic()
        return [bursts for came_at, bursts in kept.frames if now - came_at < _RECENT_SECONDS]


def _why_stopped(now: Statuses) -> str | None:
    if not now[BASESTATION]["ok"]:
        return f"{BASESTATION}: {now[BASESTATION]['error']}"
    if now[BASESTATION]["waiting_for_radio"] and AIR in now and not now[AIR]["ok"]:
        return f"{AIR}: {now[AIR]['error']}"
    return None


def _blocks_since(now: Reply, before: Reply) -> dict[str, int]:
    """By outcome. After a reset or a restart, since then."""
    counts, earlier = now.get("decoded_by", {}), Counter[str](before.get("decoded_by", {}))
    if any(count < earlier[name] for name, count in counts.items()):
        earlier.clear()
    return {name: count - earlier[name] for name, count in counts.items()} if before else {}
