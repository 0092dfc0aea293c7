"""The methods that `Cell` and `SimulatedCell` share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, Self

from common.config.schema import AIR, BASESTATION, LogLevel, Scheduler, Selection, Stage, Strategy
from common.control import commands
from common.control.commands import Reply
from pncb.air.commands import Move, SetLink, SetLoss
from pncb.ctl.remote import takers
from pncb.experiment.runs import Runs, only_shows
from pncb.experiment.testbed import Testbed, checked_replies
from pncb.traffic.flows import Traffic
from pncb.traffic.packets import Packets


class _RunLog:
    """A run's lines. A query that is repeated goes on where it stopped."""

    def __init__(self, lines: list[Reply]) -> None:
        self._lines = lines
        self._queries: dict[tuple[str, ...], Iterator[Reply]] = {}

    def unread(self, names: list[str], prefix: str) -> Iterator[Reply]:
        matching = [x for x in self._lines if x["node"] in names and x["event"].startswith(prefix)]
        return self._queries.setdefault((prefix, *names), iter(matching))


class CellMethods:
    """For one thread. Answers are as docs/control.md lists them.

    A command that is refused raises UsageError, and one that gets no answer raises RunError.
    Where `node` may be "all", every process is tried before either is raised.
    """

    def __init__(self, testbed: Testbed) -> None:
        self.config = testbed.config
        self._testbed = testbed
        self._runs = Runs(testbed)
        self._last_run = _RunLog([])

    def run(
        self, seconds: float, traffic: Traffic = None, *, warm_up_seconds: float | None = None
    ) -> dict[str, Any]:
        """Run traffic, and return the totals of `seconds` of air time, as `pncb demo --json`
        prints them.

        `traffic` saturates every UE's link "both" ways, "down", "up" or with "none"; or it lists
        flows, as dicts like the cell file's [[traffic]]. The default is those, or else "both".

        The cell is first given time to come up, or to settle after a change. `warm_up_seconds`
        sets that time by hand: 0 shows the transient. The nodes' counters restart with the count.
        """
        with self._keeping_log():
            return self._runs.run(seconds, traffic, warm_up_seconds)

    def packets(self) -> list[Packets]:
        """For each row of the last run's `flows`, a record array with each packet's `sent_s`,
        `delivered_s`, `delay_ms` and `bytes`. One that has not arrived has NaN."""
        return self._runs.packets

    def status(self, node: str = BASESTATION) -> Reply:
        return self._ask(node, commands.Status())

    def counters(self, node: str = BASESTATION) -> Reply:
        return self._ask(node, commands.Counters())

    def reset_counters(self, node: str = "all") -> None:
        self._ask(node, commands.ResetCounters())

    def marker(self, text: str) -> None:
        """Write an experiment marker to every log."""
        self._ask("all", commands.Marker(text))

    def plan(
        self,
        ue: str | None = None,
        *,
        relay: str | None = None,
        ma_mcs: str | None = None,
        bc_mcs: str | None = None,
    ) -> Reply:
        """Force the parts that are given, or free them with "auto"."""
        return self._ask(BASESTATION, commands.ForcePlan(ue, relay, ma_mcs, bc_mcs))

    def strategy(self, strategy: Strategy) -> None:
        self._ask(BASESTATION, commands.SetStrategy(strategy))

    def selection(self, selection: Selection) -> None:
        self._ask(BASESTATION, commands.SetSelection(selection))

    def scheduler(
        self,
        scheduler: Scheduler | None = None,
        *,
        ues_at_once: int | Literal["auto"] | None = None,
    ) -> Reply:
        """Set those that are given, and return both."""
        return self._ask(BASESTATION, commands.SetScheduler(scheduler, ues_at_once))

    def rate(self, mcs: str) -> None:
        self._ask(BASESTATION, commands.SetRate(mcs))

    def stages(
        self, stages: Sequence[Stage] | None = None, *, try_all_stages: bool | None = None
    ) -> None:
        """At the base station and every relay."""
        self._ask(
            "all", commands.SetStages(None if stages is None else tuple(stages), try_all_stages)
        )

    def gains(
        self, node: str, *, tx_gain_db: float | None = None, rx_gain_db: float | None = None
    ) -> Reply:
        """Return both gains as the radio reads them back."""
        return self._ask(node, commands.SetGains(tx_gain_db, rx_gain_db))

    def record(
        self, node: str, count: int, *, failed: bool = False, name: str | None = None
    ) -> Reply:
        """Start a recording. Its `path`, on the node's host, exists once it is complete."""
        return self._ask(node, commands.Record(count, failed, name))

    def log_level(self, level: LogLevel, node: str = "all") -> None:
        self._ask(node, commands.SetLogLevel(level))

    def reload(self, node: str = "all") -> None:
        self._ask(node, commands.Reload())

    def stop(self, node: str = "all") -> None:
        self._ask(node, commands.Stop())

    def move(self, node: str, x: float, y: float = 0.0) -> None:
        """On the virtual air."""
        self._ask(AIR, Move(node, (x, y)))

    def link(self, sender: str, receiver: str, snr_db: float | None) -> None:
        """On the virtual air. None returns the link to its path loss."""
        self._ask(AIR, SetLink(sender, receiver, snr_db))

    def loss(self, probability: float) -> None:
        """On the virtual air."""
        self._ask(AIR, SetLoss(probability))

    def events(
        self, prefix: str = "", *, node: str = "all", timeout: float | None = None
    ) -> Iterator[dict[str, Any]]:
        """Log lines whose event starts with `prefix`, until `timeout` s bring none.

        They are those from now on. Straight after a run, that run's come first.
        """
        names = takers(self._testbed.roles, node, commands.Status())
        last_run, later = self._last_run, self._testbed.events(names, prefix, timeout)

        def lines() -> Iterator[Reply]:
            # Whoever has given a command since is waiting for its effect, not for old news.
            if last_run is self._last_run:
                yield from last_run.unread(names, prefix)
            yield from later

        return lines()

    def close(self) -> None:
        self._testbed.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _keeping_log(self) -> Iterator[None]:
        """Of a run, for `events`."""
        self._last_run = _RunLog([])
        lines = self._testbed.events(list(self._testbed.roles), "", timeout=0)
        yield
        self._last_run = _RunLog(list(lines))

    def _ask(self, node: str, command: commands.Command) -> Reply:
        """For "all", the answers by name."""
        replies = self._testbed.ask(takers(self._testbed.roles, node, command), command)
        if any(reply["ok"] for reply in replies.values()):
            self._runs.note(command)
            if not only_shows(command):
                self._last_run = _RunLog([])
        return checked_replies(replies).get(node, replies)
