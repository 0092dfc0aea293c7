"""The control socket and the event stream, on a thread of their own.

That thread parses commands and does whatever may wait. The owner's thread carries them out.
"""

import contextlib
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import zmq

from common.config.schema import Config
from common.control.commands import (
    MAX_COMMAND_BYTES,
    Command,
    Reply,
    by_name,
    parse_command,
    refusal,
)
from common.control.sockets import (
    Context,
    Gatekeeper,
    bind_local,
    bind_tcp,
    open_socket,
    receive_parts,
)
from common.encoding import to_json
from common.errors import RunError, UsageError
from common.host.logs import Logger

MAX_COMMANDS_PER_SECOND = 200
#: A command that the owner hasn't taken by then is answered with an error, and never runs.
STALL_SECONDS = 2.0
#: For each client. It exceeds the commands that can be waiting, which may all expire at once.
MAX_UNREAD_REPLIES = 2000

#: Carries a command out on the owner's thread. UsageError becomes the reply's `error`.
Handler = Callable[[Any], Reply | None]
#: Runs first, on the server's thread, and may wait. The handler gets its result as the command.
Preparer = Callable[[Any], Any]

#: How often the thread wakes by itself: while a command waits or somebody listens, and otherwise.
_BUSY_POLL_MS, _IDLE_POLL_MS = 50, 1000
#: Of a message: its sender, a route through a few proxies, an empty part and the command.
_MAX_PARTS = 8


@dataclass(eq=False)
class _Request:
    route: list[bytes]
    handler: Handler
    argument: Any
    deadline: float


class CommandServer:
    def __init__(self, context: Context, config: Config, name: str, log: Logger) -> None:
        self._log = log
        self._gatekeeper = Gatekeeper(context, config, name)
        # Far past the limit the connection is dropped unread; nearer to it there is an answer.
        self._commands = open_socket(context, zmq.ROUTER, 16 * MAX_COMMAND_BYTES, 64)
        self._commands.sndhwm = MAX_UNREAD_REPLIES
        self._events = open_socket(context, zmq.XPUB, MAX_COMMAND_BYTES, 1000)
        for bind in (bind_local, bind_tcp):
            bind(self._commands, config, name, "control")
            bind(self._events, config, name, "events")
        self._requests: deque[_Request] = deque()
        self._replies: deque[list[bytes]] = deque()
        self._bell, self._bell_push = os.pipe()
        os.set_blocking(self._bell_push, False)
        self._allowance, self._allowance_time = float(MAX_COMMANDS_PER_SECOND), time.monotonic()
        self._served_time = -math.inf
        self._topics: set[bytes] = set()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="control", daemon=True)

    def start(
        self, handlers: Mapping[type[Command], Handler], preparers: Mapping[type[Command], Preparer]
    ) -> None:
        """A command with a preparer and no handler is done on the server's thread alone."""
        self._handlers, self._preparers = handlers, preparers
        self._known = by_name([*handlers, *preparers])
        self._thread.start()

    def serve(self) -> None:
        """On the owner's thread: carry out one command if any waits, so that no slot has many."""
        if not self._requests:
            return
        try:
            request = self._requests.popleft()
        except IndexError:  # It has just expired.
            return
        self._served_time = time.monotonic()
        try:
            reply = {"ok": True, **(request.handler(request.argument) or {})}
        except UsageError as error:
            reply = refusal(error)
        self._replies.append([*request.route, to_json(reply)])
        self._ring()

    def close(self) -> None:
        self._closing = True
        self._ring()
        if self._thread.is_alive():
            self._thread.join()
        # Long enough for the answer to `stop`, and the last events, to leave.
        self._commands.close(linger=100)
        self._events.close(linger=100)
        os.close(self._bell)
        os.close(self._bell_push)

    def _ring(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._bell_push, b"!")

    def _run(self) -> None:
        poller = zmq.Poller()
        for source in (self._gatekeeper.socket, self._commands, self._events, self._bell):
            poller.register(source, zmq.POLLIN)
        while not self._closing:
            is_busy = self._requests or self._topics
            ready = dict(poller.poll(_BUSY_POLL_MS if is_busy else _IDLE_POLL_MS))
            if self._events in ready:
                self._note_subscription(receive_parts(self._events, 1)[0])
            if self._bell in ready:
                os.read(self._bell, 4096)
            if self._gatekeeper.socket in ready and (address := self._gatekeeper.answer()):
                self._log.warning("client_refused", address=address)
            if self._commands in ready:
                self._accept(receive_parts(self._commands, _MAX_PARTS + 1))
            self._flush(time.monotonic(), self._why_late())
        self._flush(math.inf, "the process is stopping")

    def _why_late(self) -> str:
        """A loop that turns takes a command each time, for as long as any waits."""
        if time.monotonic() - self._served_time > STALL_SECONDS / 2:
            return "the frame loop is stalled"
        return "too many commands are waiting, and a slot has time for one"

    def _note_subscription(self, message: bytes) -> None:
        """XPUB tells of a topic's first subscriber with a 1, and of its last leaving with a 0."""
        if message.startswith(b"\1"):
            if not self._topics:
                self._log.stream.clear()  # Those lines are from before it connected.
            self._topics.add(message[1:])
        elif message.startswith(b"\0"):
            self._topics.discard(message[1:])

    def _accept(self, parts: list[bytes]) -> None:
        # A REQ socket's envelope ends with an empty part; a DEALER may send none.
        length = parts.index(b"") + 1 if b"" in parts[:-1] else 1
        route, body = parts[:length], parts[length:]
        try:
            self._spend_allowance()
            if len(body) != 1 or len(parts) > _MAX_PARTS:
                raise UsageError("a command is one message of one part")
            command = parse_command(body[0], self._known)
            prepare, handler = self._preparers.get(type(command)), self._handlers.get(type(command))
            argument = prepare(command) if prepare else command
        except (UsageError, RunError, OSError) as error:
            self._replies.append([*route, to_json(refusal(error))])
            return
        if handler:
            deadline = time.monotonic() + STALL_SECONDS
            self._requests.append(_Request(route, handler, argument, deadline))
        else:
            self._replies.append([*route, to_json({"ok": True})])

    def _spend_allowance(self) -> None:
        now, rate = time.monotonic(), MAX_COMMANDS_PER_SECOND
        self._allowance = min(rate, self._allowance + (now - self._allowance_time) * rate)
        self._allowance_time = now
        if self._allowance < 1:
            time.sleep(0.2 / rate)  # Or a flood would keep the interpreter from the loop.
            raise RunError(f"too many commands: the limit is {rate} a second")
        self._allowance -= 1

    def _flush(self, now: float, excuse: str) -> None:
        for request in [r for r in self._requests.copy() if r.deadline <= now]:
            with contextlib.suppress(ValueError, IndexError):  # The owner took it after all.
                self._requests.remove(request)
                error = RunError(f"{excuse}; the command was not run")
                self._replies.append([*request.route, to_json(refusal(error))])
        while self._replies:
            self._commands.send_multipart(self._replies.popleft())
        while self._log.stream:
            event, line = self._log.stream.popleft()
            if self._topics:
                self._events.send_multipart([event.encode(), line])
