"""Runs a core's chores on their own thread, so that the radio's never waits for them."""

import os
import queue
import sys
import threading
import time
from collections import deque

from common.host import process
from common.node.core import Chores
from common.runtime.timeline import CHORE, Timeline

_PAUSE_SECONDS = 200e-6


class Background:
    """Python runs one thread at a time. So between their steps, chores pause while the radio's
    thread is at work. The thread starts with the first. Its real-time priority is just below that
    of the radio's: with none, any process could keep it from giving the interpreter back."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        #: When each step began, and its seconds, until `check` adds it to the timeline.
        self._steps: deque[tuple[float, float]] = deque()
        #: The radio's thread clears this before it waits.
        self.must_pause = False
        self._waiting: queue.SimpleQueue[Chores] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="chores", daemon=True)
        self._radio_priority = 0
        self._error: BaseException | None = None

    def start(self, chores: Chores) -> None:
        if self._thread.ident is None:
            self._radio_priority = (
                os.sched_getparam(0).sched_priority if sys.platform == "linux" else 0
            )
            self._thread.start()
        self._waiting.put(chores)

    def check(self) -> None:
        """On the radio's thread: take note of the steps done, and raise what one has raised."""
        while self._steps:
            began, seconds = self._steps.popleft()
            self._timeline.add(CHORE, 0, seconds, began)
        if self._error:
            raise self._error

    def _run(self) -> None:
        if self._radio_priority:
            process.raise_priority(max(self._radio_priority - 1, 1))
        try:
            while True:
                chores = self._waiting.get()
                while self._take_step(chores):
                    pass
        except BaseException as error:
            self._error = error

    def _take_step(self, chores: Chores) -> bool:
        """False if it was their last."""
        self._await_turn()
        began = time.monotonic()
        has_more = next(chores, StopIteration) is None
        self._steps.append((began, time.monotonic() - began))
        return has_more

    def _await_turn(self) -> None:
        """Not for ever: a node that never waits must still plan."""
        for _ in range(50):
            if not self.must_pause:
                return
            time.sleep(_PAUSE_SECONDS)
