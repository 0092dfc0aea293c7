"""A cell of running processes, reached through its control sockets."""

import math
import secrets
import time
from collections.abc import Callable, Iterable, Iterator

import msgspec

from common.config.schema import BASESTATION, Config
from common.control import commands
from common.control.commands import Command, Reply
from common.control.server import MAX_COMMANDS_PER_SECOND
from common.control.sockets import Socket
from common.errors import RunError
from common.traffic.commands import OWNERS, AddTrace
from pncb.ctl.remote import Remote
from pncb.experiment.testbed import checked_replies

FROZEN_SECONDS = 30.0
#: A status costs the base station about as much as a frame, so it is asked for sparingly.
_POLL_SECONDS = 0.2
_SHORTEST_POLL_SECONDS = 0.01
_LEASE_SECONDS = 10.0


class LiveTestbed:
    def __init__(
        self,
        config: Config,
        key: str | None,
        timeout: float,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        """`check` is called while waiting, and raises if it knows why waiting is in vain."""
        self.config = config
        self._remote = Remote(config, key)
        self.roles = self._remote.roles
        self._timeout, self._check = timeout, check
        self.owner = secrets.randbelow(OWNERS)
        self.lease_seconds: float | None = _LEASE_SECONDS
        self.while_waiting: Callable[[], None] = lambda: None

    def ask(self, names: Iterable[str], command: Command) -> dict[str, Reply]:
        if isinstance(command, AddTrace):  # These come by the hundred.
            time.sleep(2 / MAX_COMMANDS_PER_SECOND)
        return self._remote.ask(names, command, self._timeout)

    def events(self, names: list[str], prefix: str, timeout: float | None) -> Iterator[Reply]:
        return _lines(self._remote.subscribe(names, prefix), timeout)

    def wait(self, seconds: float, until: Callable[[], bool] | None = None) -> None:
        latest = self._status()["air_seconds"]

        def done(status: Reply) -> bool:
            nonlocal latest
            if status["air_seconds"] < latest:
                raise RunError("the base station was restarted, or its counters reset, in a run")
            latest = status["air_seconds"]
            return bool(until and until())

        self.watch(done, latest + seconds)

    def watch(
        self,
        done: Callable[[Reply], bool],
        until_seconds: float = math.inf,
        sleep: Callable[[float], object] = time.sleep,
    ) -> Reply:
        """Pass the base station's status to `done` a few times a second, until that returns True
        or the status's air time reaches `until_seconds`."""
        seen_seconds, seen_at = math.inf, time.monotonic()
        while True:
            status = self._status()
            self.while_waiting()
            air_seconds, now, pause = status["air_seconds"], time.monotonic(), _POLL_SECONDS
            if done(status) or air_seconds >= until_seconds:
                return status
            if air_seconds > seen_seconds:
                pace = (now - seen_at) / (air_seconds - seen_seconds)
                pause = min(pause, (until_seconds - air_seconds) * pace / 2)
            elif until_seconds < math.inf:
                pause = _SHORTEST_POLL_SECONDS
            if air_seconds != seen_seconds:
                seen_seconds, seen_at = air_seconds, now
            elif now - seen_at > FROZEN_SECONDS:
                raise RunError(f"air time has stood still for {FROZEN_SECONDS:g} s")
            sleep(max(pause, _SHORTEST_POLL_SECONDS))

    def close(self) -> None:
        self._remote.close()

    def _status(self) -> Reply:
        self._check()
        replies = self.ask([BASESTATION], commands.Status())
        if not replies[BASESTATION]["ok"]:
            self._check()
        status: Reply = checked_replies(replies)[BASESTATION]
        return status


def _lines(subscriber: Socket, timeout: float | None) -> Iterator[Reply]:
    with subscriber:
        while subscriber.poll(None if timeout is None else int(timeout * 1e3)):
            yield msgspec.json.decode(subscriber.recv_multipart()[-1])
