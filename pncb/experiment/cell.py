"""The methods that `Cell` and `SimulatedCell` share."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

from common.config.schema import AIR, BASESTATION, LogLevel, Selection, Stage, Strategy
from common.control import commands
from common.control.commands import Reply
from pncb.air.commands import Move, SetLink, SetLoss
from pncb.ctl.remote import takers
from pncb.experiment.runs import Runs
from pncb.experiment.testbed import Testbed, checked_replies


class CellMethods:
    """For one thread. Answers are as docs/control.md lists them.

    A command that is refused raises UsageError, and one that gets no answer raises RunError.
    Where `node` may be "all", every process is tried before either is raised.
    """

    def __init__(self, testbed: Testbed) -> None:
        self.config = testbed.config
        self._testbed = testbed
        self._runs = Runs(testbed)

    def run(
        self, seconds: float, traffic: str = "both", *, warm_up_seconds: float | None = None
    ) -> dict[str, Any]:
        """Saturate every UE's link "both" ways, "down", "up" or with "none", and return the
        totals of `seconds` of air time, as `pncb demo --json` prints them.

        The cell is first given time to come up, or to settle after a change. `warm_up_seconds`
        sets that time by hand: 0 shows the transient. The nodes' counters restart with the count.
        """
        return self._runs.run(seconds, traffic, warm_up_seconds)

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
        """Log lines from now on whose event starts with `prefix`, until `timeout` s bring none."""
        names = takers(self._testbed.roles, node, commands.Status())
        return self._testbed.events(names, prefix, timeout)

    def close(self) -> None:
        self._testbed.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, node: str, command: commands.Command) -> Reply:
        """For "all", the answers by name."""
        replies = self._testbed.ask(takers(self._testbed.roles, node, command), command)
        if any(reply["ok"] for reply in replies.values()):
            self._runs.note(command)
        return checked_replies(replies).get(node, replies)
