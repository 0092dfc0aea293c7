"""A process's dealings with whoever runs it: signals, a bounded stop, and systemd's notices."""

import contextlib
import os
import select
import signal
import socket
import threading
import time
from typing import Any

from common.host.logs import Logger

#: With the log's last moment and the exit itself, a stop takes under 2 s, and a radio's release.
STOP_GRACE_SECONDS = 1.3


class Supervisor:
    """Make it on the main thread. Its own thread works even while that one is stuck in a driver."""

    def __init__(self, log: Logger) -> None:
        #: The loop adds to this; the watchdog is fed only while it changes.
        self.progress = 0
        self.stop_reason: str | None = None
        #: How long a stop may take. It can be raised while one is under way.
        self.grace_seconds = STOP_GRACE_SECONDS
        self._log = log
        self._finished = threading.Event()
        self._bell, self._bell_push = socket.socketpair()
        self._bell_push.setblocking(False)
        # Start-up holds nothing that the kernel won't free, and a driver may block in it.
        self._handlers: dict[int, Any] = {
            number: signal.signal(number, signal.SIG_DFL)
            for number in (signal.SIGINT, signal.SIGTERM)
        }
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)
        self._thread.start()

    def catch_signals(self) -> None:
        # Python's handlers wait for the main thread, but the wake-up byte is written at once.
        signal.set_wakeup_fd(self._bell_push.fileno())
        for number in self._handlers:
            signal.signal(number, lambda caught, _: self.stop(signal.Signals(caught).name))

    def stop(self, reason: str) -> None:
        """From any thread. If `close` doesn't follow in time, the process is ended."""
        self.stop_reason = self.stop_reason or reason
        with contextlib.suppress(OSError):
            self._bell_push.send(b"\0")

    def close(self) -> None:
        self._finished.set()
        self.stop("done")
        self._thread.join()
        signal.set_wakeup_fd(-1)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self._bell.close()
        self._bell_push.close()

    def _run(self) -> None:
        period_seconds, seen = _watchdog_period_seconds(), self.progress
        while not select.select([self._bell], [], [], period_seconds)[0]:
            if seen != self.progress:
                seen = self.progress
                notify("WATCHDOG=1")
        began = time.monotonic()
        notify("STOPPING=1")
        while not self._finished.wait(began + self.grace_seconds - time.monotonic()):
            if time.monotonic() >= began + self.grace_seconds:
                self._log.error("stopped", reason="forced: the frame loop or the radio is blocked")
                self._log.close()
                os._exit(1)


def notify(state: str) -> None:
    """sd_notify(3), where a service manager listens."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(0.2)
            with contextlib.suppress(OSError):
                sender.sendto(state.encode(), f"\0{address[1:]}" if address[0] == "@" else address)


def _watchdog_period_seconds() -> float | None:
    microseconds, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", pid) == pid:
        return int(microseconds) / 4e6 or None
    return None
