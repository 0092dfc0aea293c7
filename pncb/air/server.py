"""Joins the cells' media to the nodes' sockets and to one of the two clocks."""

import contextlib
import math
import select
import time
from collections.abc import Callable, Sequence
from typing import Any

from common.config.schema import MAX_NODES, Config
from common.errors import UsageError
from common.events import Event
from common.radio import air_wire as wire
from common.radio.air_wire import EventCode, Kind, WireError
from common.radio.interface import Window
from common.runtime.timeline import RENDERING, TAKING_REQUESTS, UNKNOWN, WAITING, Timeline
from pncb.air.client import AirClient
from pncb.air.clocks import Lockstep, Realtime, Turn
from pncb.air.medium import shared_media
from pncb.air.served_cell import ServedCell

#: No burst or window may lie further in the future, which bounds the memory that a node can fill.
MAX_AHEAD_SECONDS = 5.0
_MAX_CLIENTS_A_CELL = 2 * MAX_NODES
_WARN_SECONDS = 1.0
#: Read from one node before the others get their turn.
_MESSAGES_AT_ONCE = 64
# Looking a member up in its enum is a call.
_TURN, _SAMPLES = Kind.TURN, Kind.SAMPLES
#: Whatever goes wrong with one node ends that node's connection alone.
_NODE_FAULTS = (UsageError, WireError, OSError)


class AirServer:
    """The caller makes sure that no other air uses the cells' run folders."""

    def __init__(
        self,
        configs: Sequence[Config],
        logs: Sequence[Callable[[Event], None]],
        timeline: Timeline,
        wall: Callable[[], float] = time.monotonic,
    ) -> None:
        self._note = timeline.add
        config, media = configs[0], shared_media(configs)
        #: All cells read one timeline, so it can name the nodes of a lone cell only.
        self._places = {name: n for n, name in enumerate(config.nodes) if len(configs) == 1}
        self._wall = wall
        self._max_clients = _MAX_CLIENTS_A_CELL * len(configs)
        self.cells = [ServedCell(*cell) for cell in zip(configs, media, logs, strict=True)]
        self._clock = (
            Realtime(media[0], wall())
            if config.air.clock == "realtime"
            else Lockstep(configs, media[0], self._pass_over)
        )
        #: By their sockets' file descriptors.
        self._clients: dict[int, AirClient] = {}
        #: Those that wait for a window, and the air time of its end.
        self._waiting: dict[AirClient, float] = {}
        #: The others that have joined, unless they are passed over.
        self._busy: dict[AirClient, Turn] = {}
        self._slow_wall = self._warned_wall = -math.inf
        #: When there may be more to do, if no node speaks.
        self._due_wall = math.inf
        #: When the sockets were last looked at, and the air time then.
        self._polled_wall = self._polled_seconds = 0.0
        self._cells_by_listener = {cell.listener.fileno(): cell for cell in self.cells}
        self._sockets = select.epoll()
        for cell in self.cells:
            self._sockets.register(cell.listener, select.EPOLLIN)

    @property
    def seconds(self) -> float:
        """The present, in air time."""
        return self._clock.present(self._wall())

    def run_once(self, timeout_seconds: float) -> None:
        """Wait for a node to speak or a window to be due; then read, and serve all that are."""
        wait = self._due_wall - self._wall()
        self._note(WAITING, UNKNOWN)
        if wait < timeout_seconds:
            if wait > 0:  # Unlike epoll, select times out to the microsecond.
                select.select([self._sockets], (), (), wait)
            timeout_seconds = 0
        speaking = self._sockets.poll(timeout_seconds, self._max_clients + len(self.cells))
        self._note(TAKING_REQUESTS)
        self._polled_wall = self._wall()
        self._polled_seconds = self._clock.present(self._polled_wall)
        for descriptor, _ in speaking:
            if client := self._clients.get(descriptor):
                try:
                    self._read(client)
                except _NODE_FAULTS as error:
                    self._drop(client, error)
            else:
                self._accept(self._cells_by_listener[descriptor])
        self._due_wall = self._polled_wall + self._serve_due()

    def status(self, cell: ServedCell) -> dict[str, Any]:
        air_seconds = self.seconds
        clients = [client for client in self._clients.values() if client.cell is cell]
        return {
            "frames": int(air_seconds * 1e3 / cell.config.cell.frame_ms),
            "air_seconds": air_seconds,
            "clock": cell.config.air.clock,
            "nodes": sorted(client.name for client in clients if client.name),
            "passed_over": sorted(c.name for c in clients if c.turn.passed_over),
            "positions": cell.medium.positions,
            "keeping_up": self._wall() - self._slow_wall > _WARN_SECONDS,
            **cell.counts,
            **cell.medium.neighbourhood(),
        }

    def close(self) -> None:
        self._sockets.close()
        for cell in self.cells:
            cell.close()
        for client in self._clients.values():
            client.socket.close()

    def _accept(self, cell: ServedCell) -> None:
        link, _ = cell.listener.accept()
        if len(self._clients) < self._max_clients:
            self._clients[link.fileno()] = AirClient(link, cell)
            self._sockets.register(link, select.EPOLLIN)
        else:
            link.close()

    def _drop(self, client: AirClient, error: Exception) -> None:
        if not isinstance(error, OSError):
            client.cell.log(Event("warning", "node_refused", {"reason": str(error)}))
            with contextlib.suppress(OSError):
                client.refuse(str(error))
        del self._clients[client.socket.fileno()]
        self._waiting.pop(client, None)
        self._busy.pop(client, None)
        self._sockets.unregister(client.socket)
        client.socket.close()
        if client.name:
            client.medium.leave(client.name)
            client.cell.log(Event("info", "node_left", {"name": client.name}))

    def _read(self, client: AirClient) -> None:
        for _ in range(_MESSAGES_AT_ONCE):
            if (message := client.next_message()) is None:
                return
            kind, fields = message
            if kind is _TURN and client.name:
                for count, at, stamp_ns, offset in fields[-1]:
                    self._on_transmit(client, count, at, stamp_ns, offset)
                self._on_receive(client, fields[0], fields[1], fields[2], fields[3:-1])
                return  # The node now waits, so another look would be wasted.
            if kind is Kind.HELLO and not client.name:
                self._on_hello(client, *fields[1:])
            elif kind is Kind.RECEIVE and client.name:
                self._on_receive(client, fields[0], fields[1], fields[2], fields[3:])
            elif kind is Kind.TRANSMIT and client.name:
                self._on_transmit(client, *fields)
            elif kind is Kind.GAINS and client.name:
                self._on_gains(client, *fields)
            else:
                raise WireError(f"{kind.name} is out of place")

    def _on_hello(self, client: AirClient, rate: float, frame_samples: int, field: bytes) -> None:
        config, name = client.cell.config, wire.text(field)
        for what, theirs, ours in [
            ("radio.sample_rate", rate, config.sample_rate),
            ("cell.frame_ms, in samples,", frame_samples, config.frame_samples),
        ]:
            if theirs != ours:
                raise UsageError(f"{what} is {theirs:.12g} at {name} but {ours:.12g} at the air")
        client.medium.join(name)
        client.name = name
        client.welcome(frame_samples, *self._resume_at_present(client))
        client.cell.log(Event("info", "node_joined", {"name": name}))

    def _on_receive(
        self, client: AirClient, serial: int, origin: int, stamp_ns: int, spans: tuple[int, ...]
    ) -> None:
        window = Window(origin, wire.spans_from(spans, client.cell.frame_samples))
        client.serial, client.window = serial, window
        end = client.medium.air_time(client.name, window.end)
        if end - self._polled_seconds > MAX_AHEAD_SECONDS:
            raise WireError(f"a window may end at most {MAX_AHEAD_SECONDS:g} s from now")
        self._busy.pop(client, None)
        self._waiting[client], client.turn.since_wall = end, stamp_ns * 1e-9
        if self._clock.is_lost(client.turn, end, self._polled_wall):
            self._lose(client)

    def _on_transmit(
        self, client: AirClient, count: int, at: int, stamp_ns: int, offset: int
    ) -> None:
        samples = client.take_burst(offset, count)
        start = client.medium.air_time(client.name, at)
        client.cell.counts["bursts"] += 1
        if not (
            start - self._polled_seconds <= MAX_AHEAD_SECONDS
            and self._clock.admits(client.turn, start, stamp_ns * 1e-9)
            and client.medium.queue(client.name, at, samples)
        ):
            client.cell.counts["late_bursts"] += 1
            client.report(EventCode.LATE, at)

    def _on_gains(self, client: AirClient, *gains_db: float) -> None:
        if not all(abs(gain_db) <= wire.MAX_GAIN_DB for gain_db in gains_db):
            raise WireError(f"gains must lie within {wire.MAX_GAIN_DB:g} dB of 0, not {gains_db}")
        client.medium.set_gains(client.name, *gains_db)

    def _serve_due(self) -> float:
        """Serve windows, earliest first. Returns the seconds from the last poll until the next.

        A window that has ended since that poll waits for the next, which may bring its bursts.
        """
        clock, waiting, busy = self._clock, self._waiting, self._busy
        while waiting:
            client = min(waiting, key=waiting.__getitem__)
            end, nodes = waiting[client], len(waiting) + len(busy)
            if wait := clock.wait_seconds(end, busy.values(), nodes, self._polled_wall):
                return wait
            wall = self._wall()
            if (lag := clock.lag_seconds(client.turn, end, wall)) > client.cell.frame_seconds:
                self._note_slow(client.cell, lag, wall)
            try:
                if clock.is_lost(client.turn, end, wall):
                    self._lose(client)
                else:
                    self._render(client, end)
            except _NODE_FAULTS as error:
                self._drop(client, error)
        return math.inf

    def _pass_over(self, turn: Turn) -> None:
        (client,) = [client for client in self._busy if client.turn is turn]
        turn.passed_over = True
        del self._busy[client]
        client.cell.log(Event("warning", "node_passed_over", {"name": client.name}))

    def _render(self, client: AirClient, end: float) -> None:
        self._note(RENDERING, self._places[client.name] if self._places else MAX_NODES)
        client.cell.counts["windows"] += 1
        if client.medium.render(client.name, client.window, client.received):
            client.cell.counts["clipped_windows"] += 1
            client.report(EventCode.CLIPPED, client.window.origin)
        client.answer(_SAMPLES, client.window.end, self._resume(client, end))

    def _lose(self, client: AirClient) -> None:
        client.cell.counts["lost_windows"] += 1
        client.report(EventCode.OVERFLOW, client.window.origin)
        client.answer(Kind.LOST, *self._resume_at_present(client))

    def _resume_at_present(self, client: AirClient) -> tuple[int, float]:
        """Returns that moment on the node's clock and on the wall's."""
        now = client.medium.radio_time(client.name, self.seconds)
        return now, self._resume(client, client.medium.air_time(client.name, now))

    def _resume(self, client: AirClient, air_time: float) -> float:
        """Mark the node busy from this moment, and return it on the wall clock."""
        self._waiting.pop(client, None)
        turn = self._busy[client] = client.turn
        turn.since_wall, turn.passed_over = self._wall(), False
        if air_time > turn.heard:
            turn.heard = air_time
        return self._clock.wall_at(air_time)

    def _note_slow(self, cell: ServedCell, lag_seconds: float, wall: float) -> None:
        cell.counts["slow_windows"] += 1
        self._slow_wall = wall
        if wall - self._warned_wall >= _WARN_SECONDS:
            self._warned_wall = wall
            cell.log(Event("warning", "air_behind", {"lag_ms": round(lag_seconds * 1e3, 1)}))
