"""What the commands of every process do, apart from the sockets that bring them. A simulated cell
answers with the same code."""

from collections.abc import Callable
from typing import Any, Protocol

from common.config.changes import Change, draft, live_changes
from common.config.schema import Config
from common.control import commands
from common.control.commands import Reply
from common.control.server import Handler, Preparer
from common.host.logs import Log

#: What `counters` picks from the status.
COUNTERS = (
    *("frames", "air_seconds", "bursts", "late_bursts", "overflows", "underflows"),
    *("lost_windows", "radio_events", "log_drops", "decoded_by", "links"),
)

Handlers = dict[type[commands.Command], Handler]
Preparers = dict[type[commands.Command], Preparer]


class Work(Protocol):
    """What a process runs. These are called between its slots."""

    def status(self) -> dict[str, Any]: ...

    def reset_counters(self) -> None: ...


class Controls:
    """One process's settings, log and counters."""

    work: Work

    def __init__(
        self, config: Config, name: str, role: str, log: Log, reload: Callable[[], Config]
    ) -> None:
        self.config, self.name, self.role, self.log = config, name, role, log
        #: Gets changed settings before they are adopted, and may refuse them with UsageError.
        self.on_reconfigure: Callable[[Config], None] = lambda _: None
        #: Called before each `stats` line, to log what belongs to the time that it closes.
        self.before_stats: Callable[[], None] = lambda: None
        self._reload = reload
        self._last_stats_seconds = 0.0

    def handlers(self) -> Handlers:
        return {
            commands.Status: lambda _: self.status(),
            commands.Counters: lambda _: {k: v for k, v in self.status().items() if k in COUNTERS},
            commands.ResetCounters: self._reset_counters,
            commands.Marker: self._mark,
            commands.SetLogLevel: self.adopt,
            commands.Reload: self.adopt,
        }

    def preparers(self) -> Preparers:
        return {
            commands.SetLogLevel: lambda command: draft(self.config, {"log.level": command.level}),
            commands.Reload: lambda _: self._draft_reload(),
        }

    def status(self) -> Reply:
        own = {"name": self.name, "role": self.role, "log_drops": self.log.drops}
        return self.work.status() | own

    def adopt(self, change: Change) -> Reply:
        """Take on a change that was drafted on another thread."""
        if change.old is not self.config:  # Another got in first.
            change = draft(self.config, change.asked)
        if change.changed:
            self.on_reconfigure(change.new)
            self.config, self.log.level = change.new, change.new.log.level
            self.log.always("reconfigured", changed=change.changed)
        return {"changed": change.changed}

    def log_stats_if_due(self, air_seconds: float) -> None:
        if abs(air_seconds - self._last_stats_seconds) >= self.config.log.stats_seconds - 1e-9:
            self._last_stats_seconds = air_seconds
            self.log_stats()

    def log_stats(self) -> Reply:
        """Returns the status that it logged."""
        self.before_stats()
        status = self.status()
        self.log.always("stats", **status)
        return status

    def _draft_reload(self) -> Change:
        old, new = self.config, self._reload()
        changed = live_changes(old, new)
        return Change(old, new, changed, changed)

    def _reset_counters(self, _: commands.ResetCounters) -> None:
        self.log_stats()
        self.work.reset_counters()
        self.log.always("counters_reset")

    def _mark(self, marker: commands.Marker) -> None:
        self.log_stats()
        self.log.always("marker", text=marker.text)
