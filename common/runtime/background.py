"""Runs a core's chores on their own thread, so that the radio's never waits for them."""

import queue
import threading
import time

from common.node.core import Chores

_PAUSE_SECONDS = 200e-6


class Background:
    """Python runs one thread at a time. So between their steps, chores pause while the radio's
    thread is at work. The thread starts with the first, and inherits its real-time priority: with
    less, it could be kept from giving the interpreter back."""

    def __init__(self) -> None:
        #: The radio's thread clears this before it waits.
        self.must_pause = False
        self._waiting: queue.SimpleQueue[Chores] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="chores", daemon=True)
        self._error: BaseException | None = None

    def start(self, chores: Chores) -> None:
        if self._thread.ident is None:
            self._thread.start()
        self._waiting.put(chores)

    def check(self) -> None:
        """Raise what a chore has raised."""
        if self._error:
            raise self._error

    def _run(self) -> None:
        try:
            while True:
                chores = self._waiting.get()
                self._await_turn()
                for _ in chores:
                    self._await_turn()
        except BaseException as error:
            self._error = error

    def _await_turn(self) -> None:
        """Not for ever: a node that never waits must still plan."""
        for _ in range(50):
            if not self.must_pause:
                return
            time.sleep(_PAUSE_SECONDS)
