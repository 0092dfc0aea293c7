"""An application's end of the data sockets."""

import math
import time
from collections import deque
from contextlib import suppress
from types import TracebackType
from typing import Self

import zmq

from common.apps.data_socket import GAP, data_address
from common.config.schema import BASESTATION, Config
from common.errors import RunError, UsageError
from common.link.link import MAX_MESSAGE_BYTES

_WINDOW_MESSAGES = 512
_WINDOW_BYTES = 1 << 20
_PARTING_SECONDS = 1.0


class GapError(RunError):
    """A daemon restarted, and messages were or may have been lost. The client remains usable."""


class _Connection:
    """Requests to one socket of a daemon. Raises ConnectionResetError once for each break."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], address: str) -> None:
        self._context = context
        self._address = address
        self._open()

    def request(self, frame: bytes, deadline: float) -> None:
        self._wait(zmq.POLLOUT, deadline)
        try:
            self._socket.send_multipart([b"", frame], zmq.NOBLOCK)
        except zmq.Again:
            raise self._reset() from None

    def answer(self, deadline: float) -> list[bytes]:
        self._wait(zmq.POLLIN, deadline)
        try:
            return self._socket.recv_multipart(zmq.NOBLOCK)[1:]
        except zmq.Again:
            raise self._reset() from None

    def close(self) -> None:
        self._socket.disable_monitor()
        self._breaks.close(0)
        self._socket.close(0)

    def _open(self) -> None:
        self._socket = self._context.socket(zmq.DEALER)
        # Nothing waits for a daemon that is away, to surprise its successor.
        self._socket.immediate = True
        self._breaks = self._socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED, f"inproc://breaks-{id(self)}-{time.monotonic_ns()}"
        )
        self._socket.connect(self._address)

    def _wait(self, event: int, deadline: float) -> None:
        seconds = max(0.0, deadline - time.monotonic())
        milliseconds = -1 if seconds > 1e6 else math.ceil(1000 * seconds)
        ready = dict(
            zmq.zmq_poll([(self._socket, event), (self._breaks, zmq.POLLIN)], milliseconds)
        )
        if self._breaks in ready:
            raise self._reset()
        if not ready:
            raise TimeoutError(f"timed out waiting on {self._address}")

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
        self._context = zmq.Context()
        self._out, self._in = (_Connection(self._context, address) for address in addresses)
        self._unanswered: deque[int] = deque()
        self._unanswered_bytes = 0
        self._has_sent = False
        self._unread: deque[bytes] = deque()
        self._position: int | None = None
        self._asked = False

    def send(self, message: bytes, timeout: float | None = None) -> None:
        """Block while the link is backed up. After an exception, this message has not been sent."""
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
        if self._context.closed:
            return
        if self._position is not None:
            with suppress(TimeoutError, ConnectionResetError):
                self._ask(_deadline(_PARTING_SECONDS))
        self._out.close()
        self._in.close()
        self._context.term()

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
    return math.inf if timeout is None else time.monotonic() + timeout
