"""What an experiment needs of a cell, whether it is live or simulated."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from common.config.schema import Config
from common.control.commands import Command, Reply
from common.errors import RunError, UsageError


class Testbed(Protocol):
    """Every time is air time, but for a lease and the timeout of a live cell's events."""

    config: Config
    #: By process name.
    roles: dict[str, str]
    #: Names our flows among those of other programs.
    owner: int
    #: How long they outlive us. None in a simulated cell, where time stands still between runs.
    lease_seconds: float | None
    #: A live cell calls this a few times a second, while it waits.
    while_waiting: Callable[[], None]

    def ask(self, names: Iterable[str], command: Command) -> dict[str, Reply]:
        """A process that doesn't answer gets a reply that says so."""

    def events(self, names: list[str], prefix: str, timeout: float | None) -> Iterator[Reply]:
        """The log lines from now on."""

    def wait(self, seconds: float, until: Callable[[], bool] | None = None) -> None:
        """`until` is asked every few frames."""

    def close(self) -> None: ...


def checked_replies(replies: dict[str, Reply]) -> dict[str, Reply]:
    """Raise UsageError if some processes refused, or RunError if any failed otherwise."""
    if failures := {name: reply for name, reply in replies.items() if not reply["ok"]}:
        refused = all(reply.get("bad_request") for reply in failures.values())
        message = "; ".join(f"{name}: {reply['error']}" for name, reply in failures.items())
        raise UsageError(message) if refused else RunError(message)
    return replies
