"""Drive a running cell from a script.

with Cell("cell.toml") as cell:
    cell.strategy("four-slot")
    cell.marker("baseline")
    print(cell.status("r1")["decoded_by"])
"""

import os
from collections.abc import Iterator, Sequence
from typing import Any, Self

import msgspec

from common.apps.data_client import DataClient, GapError
from common.config.load import load_config
from common.config.schema import AIR, BASESTATION, Config, LogLevel, Selection, Stage, Strategy
from common.control import commands
from common.control.commands import Reply
from common.control.sockets import Socket
from common.errors import RunError, UsageError
from pncb.air.commands import Move, SetLink, SetLoss
from pncb.ctl.remote import TIMEOUT_SECONDS, Remote

__all__ = ["Cell", "DataClient", "GapError", "RunError", "UsageError"]


class Cell:
    """The processes of one cell file, for one thread. Answers are as docs/control.md lists them.

    A command that is refused raises UsageError, and one that gets no answer raises RunError.
    Where `node` may be "all", every process is tried before either is raised.
    """

    def __init__(
        self,
        config: str | os.PathLike[str] | Config,
        overrides: Sequence[str] = (),
        *,
        key: str | None = None,
        timeout: float = TIMEOUT_SECONDS,
    ) -> None:
        if isinstance(config, Config) and overrides:
            raise UsageError("overrides apply to a cell file, not to a Config")
        self.config = config if isinstance(config, Config) else load_config(config, overrides)
        self._remote = Remote(self.config, key)
        self._timeout = timeout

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
        names = self._remote.takers(node, commands.Status())
        return _lines(self._remote.subscribe(names, prefix), timeout)

    def close(self) -> None:
        self._remote.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, node: str, command: commands.Command) -> Reply:
        """For "all", the answers by name."""
        replies = self._remote.ask(self._remote.takers(node, command), command, self._timeout)
        if failures := {name: reply for name, reply in replies.items() if not reply["ok"]}:
            refused = all(reply.get("bad_request") for reply in failures.values())
            message = "; ".join(f"{name}: {reply['error']}" for name, reply in failures.items())
            raise UsageError(message) if refused else RunError(message)
        return replies.get(node, replies)


def _lines(subscriber: Socket, timeout: float | None) -> Iterator[dict[str, Any]]:
    with subscriber:
        while subscriber.poll(None if timeout is None else int(timeout * 1e3)):
            yield msgspec.json.decode(subscriber.recv_multipart()[-1])
