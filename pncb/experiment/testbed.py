"""What an experiment needs of a cell, whether it is live or simulated."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from common.config.schema import BASESTATION, Config
from common.control.commands import Command, Reply
from common.errors import RunError, UsageError


class Direction(NamedTuple):
    """One way along one UE's link."""

    ue: str
    way: str  # "down" or "up"

    @property
    def sender(self) -> str:
        return BASESTATION if self.way == "down" else self.ue

    @property
    def receiver(self) -> str:
        return self.ue if self.way == "down" else BASESTATION


class Testbed(Protocol):
    """Every time is air time, but for the timeout of a live cell's events."""

    config: Config
    #: By process name.
    roles: dict[str, str]

    @property
    def saturated(self) -> Sequence[Direction]:
        """Where test data is being sent."""

    @property
    def backlog_bytes(self) -> int:
        """Test data still on its way in directions that are no longer saturated."""

    def ask(self, names: Iterable[str], command: Command) -> dict[str, Reply]:
        """A process that doesn't answer gets a reply that says so."""

    def events(self, names: list[str], prefix: str, timeout: float | None) -> Iterator[Reply]: ...

    def wait(self, seconds: float, until: Callable[[], bool] | None = None) -> None:
        """`until` is asked every few frames. Raises RunError if wrong data has arrived."""

    def check_access(self, directions: Sequence[Direction]) -> None:
        """Raise RunError if test data cannot be sent and read there."""

    def saturate(self, directions: Sequence[Direction], run_seconds: float) -> None:
        """Send test data in these directions and no others, to be counted for `run_seconds`."""

    def drain(self, seconds: float) -> None:
        """Read the backlog, for at most this long."""

    def end_run(self, drain: Callable[[], None]) -> None:
        """Leave the cell as it should be between runs. `drain` waits for the backlog."""

    def close(self) -> None: ...


def checked_replies(replies: dict[str, Reply]) -> dict[str, Reply]:
    """Raise UsageError if some processes refused, or RunError if any failed otherwise."""
    if failures := {name: reply for name, reply in replies.items() if not reply["ok"]}:
        refused = all(reply.get("bad_request") for reply in failures.values())
        message = "; ".join(f"{name}: {reply['error']}" for name, reply in failures.items())
        raise UsageError(message) if refused else RunError(message)
    return replies
