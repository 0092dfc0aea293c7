"""A cell of running processes, reached through its control and data sockets."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import msgspec

from common.apps.data_socket import data_address
from common.config.schema import BASESTATION, Config
from common.control import commands
from common.control.commands import Command, Reply
from common.control.sockets import Socket, is_listening
from common.errors import RunError
from common.link.link import MAX_MESSAGE_BYTES
from common.runtime.paths import run_dir
from pncb.ctl.remote import Remote
from pncb.experiment.testbed import Direction, checked_replies
from pncb.experiment.traffic import Flow, Traffic

FROZEN_SECONDS = 30.0
#: A status costs the base station about as much as a frame, so it is asked for sparingly.
_POLL_SECONDS = 0.2
_SHORTEST_POLL_SECONDS = 0.01
#: The test data under way, in full bursts. It must outlast the repair of a lost block, or it would
#: limit the rate. A daemon would take megabytes, which a slow link needs a minute to be rid of.
_BACKLOG_BURSTS = 100
_LEAST_MESSAGE_BYTES = 1000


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
        self.traffic = Traffic(config)
        self._remote = Remote(config, key)
        self.roles = self._remote.roles
        self._timeout, self._check = timeout, check
        self._flows: dict[Direction, Flow] = {}

    @property
    def saturated(self) -> list[Direction]:
        return [direction for direction, flow in self._flows.items() if flow.limit_bytes]

    @property
    def backlog_bytes(self) -> int:
        return sum(flow.in_flight_bytes for flow in self._flows.values() if not flow.limit_bytes)

    def ask(self, names: Iterable[str], command: Command) -> dict[str, Reply]:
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
            self.traffic.check()
            self._follow_plans(status["plans"])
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

    def check_access(self, directions: Sequence[Direction]) -> None:
        addresses = []
        for direction in directions:
            sender, receiver = direction.sender, direction.receiver
            addresses.append(data_address(self.config, sender, receiver, "send"))
            addresses.append(data_address(self.config, receiver, sender, "receive"))
        if absent := [a.rpartition("/")[2] for a in addresses if not is_listening(a)]:
            raise RunError(
                f"a run's traffic needs the data sockets of both ends on this host, and "
                f"{run_dir(self.config)} lacks {', '.join(absent)}. Forward them with ssh -L, or "
                'bring your own traffic and pass traffic="none": see docs/python.md'
            )

    def saturate(self, directions: Sequence[Direction], run_seconds: float) -> None:
        for direction, flow in self._flows.items():
            if direction not in directions:
                flow.limit_bytes = 0
        plans = self._status()["plans"]
        for direction in directions:
            if direction not in self._flows:
                # A hundredth of the run: few enough to cost little, and small enough to count.
                frames = run_seconds * 10 / self.config.cell.frame_ms / max(len(plans), 1)
                size_bytes = int(min(frames, 10) * _burst_bytes(plans, direction))
                size_bytes = min(max(size_bytes, _LEAST_MESSAGE_BYTES), MAX_MESSAGE_BYTES // 2)
                flow = self._flows[direction] = Flow(*direction)
                flow.limit_bytes = size_bytes
                self.traffic.saturate(flow, size_bytes)
        self._follow_plans(plans)

    def drain(self, seconds: float) -> None:
        self.wait(seconds, lambda: not self.backlog_bytes)

    def end_run(self, drain: Callable[[], None]) -> None:
        """A live cell goes on, so it is left quiet, with its data sockets free for others."""
        try:
            for flow in self._flows.values():
                flow.limit_bytes = 0
            drain()
        finally:
            self.traffic.close()
            self.traffic, self._flows = Traffic(self.config), {}

    def close(self) -> None:
        self.traffic.close()
        self._remote.close()

    def _follow_plans(self, plans: dict[str, Reply]) -> None:
        cell = self.config.cell
        # Short frames need more, to cover this process's own delays. UEs that take turns need
        # fewer each, because their acknowledgements return within fewer of their own frames.
        bursts = _BACKLOG_BURSTS * max(cell.lead_frames, 10 / cell.frame_ms)
        bursts /= min(max(len(plans), 1), 3)
        for direction in self.saturated:
            flow, burst_bytes = self._flows[direction], _burst_bytes(plans, direction)
            flow.limit_bytes = max(flow.limit_bytes, int(bursts * burst_bytes))

    def _status(self) -> Reply:
        self._check()
        replies = self.ask([BASESTATION], commands.Status())
        if not replies[BASESTATION]["ok"]:
            self._check()
        status: Reply = checked_replies(replies)[BASESTATION]
        return status


def _burst_bytes(plans: dict[str, Reply], direction: Direction) -> int:
    plan = plans.get(direction.ue)
    return (
        int(plan["burst_bytes"]["down" if direction.sender == BASESTATION else "up"]) if plan else 0
    )


def _lines(subscriber: Socket, timeout: float | None) -> Iterator[Reply]:
    with subscriber:
        while subscriber.poll(None if timeout is None else int(timeout * 1e3)):
            yield msgspec.json.decode(subscriber.recv_multipart()[-1])
