"""An application's end of the data sockets."""

import functools
import math
import os
import select
import time
from collections import deque
from contextlib import suppress
from types import TracebackType
from typing import Self

import zmq

from common.apps.data_socket import GAP, MAX_FRAME_BYTES, data_address
from common.config.schema import BASESTATION, Config
from common.control.sockets import Context, is_listening, open_socket
from common.errors import RunError, UsageError
from common.link.link import MAX_MESSAGE_BYTES

_WINDOW_MESSAGES = 512
_WINDOW_BYTES = 1 << 20
_PARTING_SECONDS = 1.0
#: Between tries to connect. It grows while something listens but is slow to answer.
_LEAST_RETRY_SECONDS, _MOST_RETRY_SECONDS = 0.1, 3.2
_EVENTS, _POLLIN, _POLLOUT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.POLLOUT)


class GapError(RunError):
    """A daemon restarted, and messages were or may have been lost. The client remains usable."""


@functools.cache
def _context_of(process_id: int) -> Context:
    """One for all of a process's clients, because each has two threads and several files."""
    return Context()


class _Connection:
    """Requests to one socket of a daemon. Raises ConnectionResetError once for each break.

    The socket is writable exactly while it is connected, and never reconnects by itself. That
    shows a break without a monitor, whose two more files a client of every link cannot afford.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        self._open()

    def request(self, frame: bytes, deadline: float) -> None:
        self._wait(_POLLOUT, deadline)
        try:
            self._socket.send_multipart([b"", frame], zmq.NOBLOCK)
        except zmq.Again:
            raise self._reset() from None

    def answer(self, deadline: float) -> list[bytes]:
        self._wait(_POLLIN, deadline)
        try:
            return self._socket.recv_multipart(zmq.NOBLOCK)[1:]
        except zmq.Again:
            raise self._reset() from None

    def close(self) -> None:
        self._socket.close()

    def _open(self, retry_seconds: float = _LEAST_RETRY_SECONDS) -> None:
        # The client's own window bounds the queues.
        self._socket = open_socket(_context_of(os.getpid()), zmq.DEALER, MAX_FRAME_BYTES, 0)
        # Nothing waits for a daemon that is away, to surprise its successor.
        self._socket.immediate = True
        self._socket.reconnect_ivl = -1
        self._news = select.poll()
        self._news.register(self._socket.fileno(), select.POLLIN)
        self._was_connected = False
        self._retry_seconds, self._retry_time = retry_seconds, time.monotonic() + retry_seconds
        self._socket.connect(self._address)

    def _wait(self, event: int, deadline: float) -> None:
        while True:
            events, now = int(self._socket.get(_EVENTS)), time.monotonic()
            if events & _POLLOUT:
                self._was_connected, self._retry_time = True, math.inf
            elif self._was_connected:
                raise self._reset()
            elif now >= self._retry_time:
                self._retry()
            if events & event:
                return
            if now >= deadline:
                raise TimeoutError(f"timed out waiting on {self._address}")
            seconds = min(deadline, self._retry_time) - now
            self._news.poll(None if seconds > 1e6 else 1000 * seconds)

    def _retry(self) -> None:
        self.close()
        if is_listening(self._address):
            self._open(min(2 * self._retry_seconds, _MOST_RETRY_SECONDS))
        else:
            self._open()

    def _reset(self) -> ConnectionResetError:
        self.close()
        self._open()
        return ConnectionResetError()


class DataClient:
    """Exchanges messages with the application at `peer`, through the daemon `node` on this host.

    A timeout is in seconds, and None waits for ever. A TimeoutError loses nothing: try again.
    One thread may send while another receives. Leaving a `with` block flushes, then closes.
    """

    def __init__(self, config: Config, node: str, peer: str) -> None:
        names = [ue.name for ue in config.ue]
        if not any({node, peer} == {BASESTATION, name} for name in names):
            raise UsageError(
                f"no link joins {node} and {peer}: one end is {BASESTATION}, and the other a UE "
                f"({', '.join(names)})"
            )
        addresses = [data_address(config, node, peer, kind) for kind in ("send", "receive")]
        self._node = node
        self._is_closed = False
        self._out, self._in = (_Connection(address) for address in addresses)
        self._unanswered: deque[int] = deque()
        self._unanswered_bytes = 0
        self._has_sent = False
        self._unread: deque[bytes] = deque()
        self._position: int | None = None
        self._asked = False

    def send(self, message: bytes, timeout: float | None = None) -> None:
        """Block while the link is backed up. After an exception, this message has not been sent."""
        if not isinstance(message, bytes):  # The length of an array is not its bytes.
            message = memoryview(message).tobytes()
        if len(message) > MAX_MESSAGE_BYTES:
            raise UsageError(f"a message has at most {MAX_MESSAGE_BYTES} bytes, not {len(message)}")
        deadline = _deadline(timeout)
        while True:
            try:
                self._await_answers(_WINDOW_MESSAGES - 1, _WINDOW_BYTES, deadline)
                self._out.request(message, deadline)
                break
            except ConnectionResetError:
                self._on_send_break()
        self._has_sent = True
        self._unanswered.append(len(message))
        self._unanswered_bytes += len(message)

    def flush(self, timeout: float | None = None) -> None:
        """Wait until the daemon holds all that was sent. It then no longer needs this process."""
        try:
            self._await_answers(0, 0, _deadline(timeout))
        except ConnectionResetError:
            self._on_send_break()

    def receive(self, timeout: float | None = None) -> bytes:
        """The next message. Raises GapError in the place of any that may be missing."""
        self.peek(timeout)
        return self._unread.popleft()

    def peek(self, timeout: float | None = None) -> bytes:
        """As `receive`, but the message stays to be read."""
        deadline = _deadline(timeout)
        while not self._unread:
            try:
                kind, position, *messages = self._ask(deadline)
            except ConnectionResetError:
                self._asked = False
                continue
            self._position = int(position)
            self._unread.extend(messages)
            if kind == GAP:
                raise GapError(f"messages to {self._node} may have been lost in a restart")
        return self._unread[0]

    def close(self) -> None:
        """What has not been read stays for the next reader. What is not flushed may be lost."""
        if self._is_closed:
            return
        if self._position is not None:
            with suppress(TimeoutError, ConnectionResetError):
                self._ask(_deadline(_PARTING_SECONDS))
        self._out.close()
        self._in.close()
        self._is_closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                self.flush()
        finally:
            self.close()

    def _ask(self, deadline: float) -> list[bytes]:
        if not self._asked:
            read = b"" if self._position is None else b"%d" % (self._position - len(self._unread))
            self._in.request(read, deadline)
            self._asked = True
        answer = self._in.answer(deadline)
        self._asked = False
        return answer

    def _await_answers(self, most: int, most_bytes: int, deadline: float) -> None:
        while len(self._unanswered) > most or self._unanswered_bytes > most_bytes:
            self._out.answer(deadline)
            self._unanswered_bytes -= self._unanswered.popleft()

    def _on_send_break(self) -> None:
        self._unanswered.clear()
        self._unanswered_bytes = 0
        if self._has_sent:
            self._has_sent = False
            raise GapError(f"{self._node} has stopped, and may have lost messages") from None


def _deadline(timeout: float | None) -> float:
    return math.inf if timeout is None else time.monotonic() + float(timeout)
