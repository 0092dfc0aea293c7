"""When the air serves a window, and which bursts are late. Without I/O: wall time is passed in.

All times are seconds. `wall` is CLOCK_MONOTONIC, which the nodes share with the air.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from c_kernels.channel import HALF_TAPS
from common.config.schema import Config
from common.radio.air_wire import lookahead_seconds
from pncb.air.medium import BUFFER_SECONDS, Medium

#: How long lockstep waits for a node that holds up another.
PATIENCE_SECONDS = 2.0
#: After this much air time without a burst, lockstep slows to the wall clock.
IDLE_SECONDS = 1.0


@dataclass(slots=True)
class Turn:
    """Where a node stands: it has heard up to `heard`, and is busy until it asks for more."""

    heard: float
    since_wall: float  # When it asked; or, while it is busy, when it was answered.
    passed_over: bool = False


class Lockstep:
    """Air time advances as soon as no busy node could still send into the earliest window."""

    def __init__(
        self, configs: Sequence[Config], medium: Medium, pass_over: Callable[[Turn], None]
    ) -> None:
        """`pass_over` is told of a node that has held up another for too long."""
        self._medium, self._pass_over = medium, pass_over
        self._lookahead = min(map(lookahead_seconds, configs))
        self._half_taps_seconds = (HALF_TAPS + 1) / configs[0].sample_rate
        self._latest_start = -IDLE_SECONDS
        self._paced_wall = 0.0

    def present(self, wall: float) -> float:
        return self._medium.seconds

    def wall_at(self, air_time: float) -> float:
        return 0.0

    def admits(self, turn: Turn, start: float, queued_wall: float) -> bool:
        """Judged by the sender's own progress alone, so never by how fast the others ran."""
        if start > self._latest_start:
            self._latest_start = start
        return start >= turn.heard + self._lookahead

    def is_lost(self, turn: Turn, end: float, wall: float) -> bool:
        return turn.passed_over or self._medium.seconds - end > BUFFER_SECONDS

    def wait_seconds(self, end: float, busy: Collection[Turn], nodes: int, wall: float) -> float:
        """How long the earliest window must wait, unless a node speaks first. 0: serve it now.

        `nodes` counts those that have joined and are not passed over, and `busy` are among them.
        """
        wait, reach = 0.0, end + self._half_taps_seconds
        for turn in tuple(busy):  # Passing one over takes it out.
            if turn.heard + self._lookahead < reach:
                patience = turn.since_wall + PATIENCE_SECONDS - wall
                if patience <= 0:
                    self._pass_over(turn)
                elif patience > wait:
                    wait = patience
        if wait or (nodes > 1 and end < self._latest_start + IDLE_SECONDS):
            return wait
        if wall < self._paced_wall:
            return self._paced_wall - wall
        self._paced_wall = wall + min(end - self._medium.seconds, BUFFER_SECONDS)
        return 0.0

    def lag_seconds(self, turn: Turn, end: float, wall: float) -> float:
        return 0.0


class Realtime:
    """Air time is wall time, and waits for nobody."""

    def __init__(self, medium: Medium, wall: float) -> None:
        self._medium = medium
        self._start_wall = wall

    def present(self, wall: float) -> float:
        present = wall - self._start_wall
        # Lets the medium forget old bursts even while nobody listens.
        self._medium.advance_to(present - BUFFER_SECONDS)
        return present

    def wall_at(self, air_time: float) -> float:
        return self._start_wall + air_time

    def admits(self, turn: Turn, start: float, queued_wall: float) -> bool:
        return queued_wall <= self.wall_at(start)

    def is_lost(self, turn: Turn, end: float, wall: float) -> bool:
        return wall - self.wall_at(end) > BUFFER_SECONDS

    def wait_seconds(self, end: float, busy: Collection[Turn], nodes: int, wall: float) -> float:
        return max(self.wall_at(end) - wall, 0.0)

    def lag_seconds(self, turn: Turn, end: float, wall: float) -> float:
        """The air's own share of a window's delay: since it had both ended and been asked for."""
        return wall - max(self.wall_at(end), turn.since_wall)
