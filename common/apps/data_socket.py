"""The daemon's end of the two data sockets of one link. docs/link.md gives their protocol.

Both answer requests, because ZeroMQ's one-way sockets lose what is in transit when a peer leaves.
"""

import secrets
import time
from pathlib import Path

import zmq

from common.config.schema import Config
from common.control.sockets import has_message, open_socket, receive_parts
from common.errors import UsageError
from common.host.paths import share_with_folder, socket_path
from common.link.link import MAX_MESSAGE_BYTES, DataLink, Gap

OK, ERROR, DATA, GAP = b"ok", b"error", b"data", b"gap"
MAX_FRAME_BYTES = 1 << 20
_BATCH_MESSAGES = 64
_BATCH_BYTES = 1 << 18
_MAX_UNREAD_ANSWERS = 1000
_HOLD_SECONDS = 0.1


def data_socket_name(node: str, peer: str) -> str:
    """No node's name holds an @, so no two links share one."""
    return f"{peer}@{node}"


def data_address(config: Config, node: str, peer: str, kind: str) -> str:
    """`kind` is "send" or "receive"."""
    return f"ipc://{socket_path(config, data_socket_name(node, peer), kind)}"


def bind(context: zmq.Context[zmq.Socket[bytes]], address: str) -> zmq.Socket[bytes]:
    socket = open_socket(context, zmq.REP, MAX_FRAME_BYTES, _BATCH_MESSAGES)
    socket.sndhwm = _MAX_UNREAD_ANSWERS
    try:
        socket.bind(address)
        share_with_folder(Path(address.removeprefix("ipc://")))
    except (zmq.ZMQError, OSError) as error:
        socket.close()
        raise UsageError(f"cannot open the data socket {address}: {error.strerror}") from None
    return socket


def _request(socket: zmq.Socket[bytes]) -> list[bytes] | None:
    try:
        return receive_parts(socket, 2)  # A second is enough to refuse it.
    except zmq.Again:
        return None


class Inlet:
    """Takes messages from applications while the link has room, and answers each."""

    def __init__(self, socket: zmq.Socket[bytes], link: DataLink) -> None:
        self.socket = socket
        self._link = link
        self.refused = 0

    def pump(self, now: int) -> None:
        taken_bytes = 0
        for _ in range(_BATCH_MESSAGES):
            if not self._link.can_send or taken_bytes >= _BATCH_BYTES:
                return
            if (frames := _request(self.socket)) is None:
                return
            taken_bytes += sum(map(len, frames))
            if len(frames) == 1 and len(frames[0]) <= MAX_MESSAGE_BYTES:
                self._link.send(frames[0], now)
                self.socket.send(OK)
            else:
                self.refused += 1
                reason = f"a message is one frame of at most {MAX_MESSAGE_BYTES} bytes"
                self.socket.send_multipart([ERROR, reason.encode()])
            if not has_message(self.socket):
                return


class Outlet:
    """Hands messages out, and keeps each until a reader asks for what follows it."""

    def __init__(self, socket: zmq.Socket[bytes], link: DataLink) -> None:
        self.socket = socket
        self._link = link
        self._held: list[bytes | Gap] = []
        # A random origin makes a position from an earlier run unknown, and so a gap.
        self._position = secrets.randbits(62)
        self._answer_by: float | None = None

    def pump(self, readable: bool) -> bool:
        """True if it used the socket."""
        if readable and self._answer_by is None:
            self._take_request()
        if self._answer_by is None:
            return readable
        if not self._held:
            self._fetch()
        # An empty answer now and then frees the socket from a reader that has left.
        if self._held or time.monotonic() >= self._answer_by:
            self._answer_by = None
            self._answer()
            return True
        return readable

    def _take_request(self) -> None:
        frames = _request(self.socket)
        if frames is None:
            return
        text = frames[0]
        if len(frames) > 1 or len(text) > 20 or (text and not text.isdigit()):
            self.socket.send_multipart([ERROR, b"a request is one frame: empty, or a position"])
            return
        handled = int(text) - self._position if text else 0
        if 0 <= handled <= len(self._held):
            del self._held[:handled]
            self._position += handled
            self._answer_by = time.monotonic() + _HOLD_SECONDS
        else:
            self.socket.send_multipart([GAP, b"%d" % self._position])

    def _fetch(self) -> None:
        size_bytes = 0
        while len(self._held) < _BATCH_MESSAGES and size_bytes < _BATCH_BYTES:
            if (message := self._link.receive()) is None:
                return
            self._held.append(message)
            size_bytes += 0 if message is Gap.GAP else len(message)

    def _answer(self) -> None:
        messages = []
        for message in self._held:
            if message is Gap.GAP:
                break
            messages.append(message)
        if self._held and not messages:
            self.socket.send_multipart([GAP, b"%d" % (self._position + 1)])
        else:
            self.socket.send_multipart([DATA, b"%d" % (self._position + len(messages)), *messages])
