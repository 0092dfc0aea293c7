"""The device's lock sensors: waiting for them at the start, and watching them afterwards."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from common.errors import RunError

_POLL_SECONDS = 0.02
#: A synthesiser locks within milliseconds, or not until it is tuned again.
_RETUNE_SECONDS = 0.25


class Lock(NamedTuple):
    name: str
    read_sensor: Callable[[], Any]
    advice: str
    retune: Callable[[], None] | None = None
    #: Reading it can take seconds, during which the binding stops every thread.
    can_block: bool = False

    def is_locked(self) -> bool:
        return bool(self.read_sensor().to_bool())


def await_locks(locks: list[Lock], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for lock in locks:
        retune_at = time.monotonic() + min(_RETUNE_SECONDS, seconds / 4)
        while not lock.is_locked():
            now = time.monotonic()
            if now > deadline:
                raise RunError(
                    f"the USRP's {lock.name} did not lock in {seconds:g} s: {lock.advice}, or "
                    "raise radio.timeout_seconds"
                )
            if lock.retune and now >= retune_at:
                lock.retune()
                retune_at = time.monotonic() + _RETUNE_SECONDS
            time.sleep(_POLL_SECONDS)


class LockWatch:
    def __init__(self, lock: Lock, timeout_seconds: float) -> None:
        self._lock, self._timeout_seconds = lock, timeout_seconds
        self._unlocked_since: float | None = None

    def check(self, now_seconds: float) -> bool:
        """Whether it reads locked. Raises RunError once it has not for too long."""
        lock = self._lock
        if lock.is_locked():
            self._unlocked_since = None
            return True
        if self._unlocked_since is None:
            # One bad reading may be the sensor's fault, and retuning spoils the bursts in flight.
            self._unlocked_since = now_seconds
            return False
        if lock.retune:
            lock.retune()
            time.sleep(_POLL_SECONDS)
            if lock.is_locked():
                self._unlocked_since = None
                return False
        if (seconds := now_seconds - self._unlocked_since) > self._timeout_seconds:
            raise RunError(
                f"the USRP's {lock.name} has been out of lock for {seconds:.0f} s: {lock.advice}"
            )
        return False
