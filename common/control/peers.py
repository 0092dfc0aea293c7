"""Plans and reports between the base station, which binds, and the other nodes, which connect.

Nothing here waits, and a message for a peer that is away is dropped. On the wire a message is a
JSON Greeting, a newline, and the Message in MessagePack. A Greeting alone is a heartbeat.
"""

import select
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec
import zmq

from common.config.schema import BASESTATION, MAX_NODES, Config
from common.control.greeting import Greeting, disagreement, greeting_of
from common.control.messages import Message
from common.control.sockets import (
    Context,
    Socket,
    bind_local,
    bind_tcp,
    destination,
    discard_further_parts,
    has_message,
    open_socket,
)
from common.host.logs import Logger

HEARTBEAT_SECONDS = 0.5
#: A peer that is silent for this long is gone, and its connection is made anew.
SILENCE_SECONDS = 2.0
MAX_MESSAGE_BYTES = 1 << 16

Deliver = Callable[[str, Message], None]

_MAX_QUEUED = 64
_TICK_SECONDS = 0.01
# As plain integers: arithmetic on pyzmq's enums costs microseconds.
_NOBLOCK, _NOBLOCK_MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


@dataclass(slots=True)
class _Peer:
    name: str
    instance: str
    header: bytes
    route: bytes
    heard: float


class Peers(ABC):
    """One node's end. One thread uses it."""

    _socket: Socket

    def __init__(self, config: Config, name: str, log: Logger) -> None:
        self._log = log
        self._greeting = greeting_of(config, name)
        self._header = _header(self._greeting)
        self._encode = msgspec.msgpack.Encoder().encode
        self._decode = msgspec.msgpack.Decoder(Message).decode
        self._peers: dict[str, _Peer] = {}
        self._routes: dict[bytes, _Peer] = {}
        self._refusals: dict[str, tuple[str, float]] = {}
        self._next_tick = 0.0
        #: The socket's descriptor is cheaper to ask than the socket, but tells only of news since
        #: the socket was last used. So after a use it is asked itself, until it has no message.
        self._stirred = True

    def receive(self, deliver: Deliver) -> None:
        """Deliver what has come, and keep the heartbeat going. Call it several times a second."""
        now = time.monotonic()
        if now >= self._next_tick:
            self._next_tick = now + self._tick(now)
            self._forget_the_silent(now)
        if not (self._stirred or self._news.poll(0)):
            return
        for _ in range(_MAX_QUEUED):
            self._stirred = has_message(self._socket)
            if not self._stirred:
                return
            try:
                self._take(deliver, now)
            except zmq.Again:
                return

    @abstractmethod
    def send(self, to: str, message: Message) -> None: ...

    def status(self) -> dict[str, Any]:
        refusals = {name: reason for name, (reason, _) in self._refusals.items()}
        return {"peers": sorted(self._peers), "refused_peers": refusals}

    def close(self) -> None:
        self._socket.close()

    @abstractmethod
    def _take(self, deliver: Deliver, now: float) -> None:
        """Read one message from the socket."""

    @abstractmethod
    def _objection(self, other: Greeting, frame: zmq.Frame) -> str | None: ...

    def _adopt(self, socket: Socket) -> None:
        self._socket, self._news, self._stirred = socket, select.poll(), True
        self._news.register(socket.fileno(), select.POLLIN)

    def _tick(self, now: float) -> float:
        """Do what is due, and return the seconds until more is."""
        return HEARTBEAT_SECONDS

    def _handle(self, route: bytes, deliver: Deliver, now: float) -> tuple[bool, str | None]:
        """Return whether the next message was a heartbeat, and why it was refused if it was."""
        frame = self._socket.recv(_NOBLOCK, copy=False)
        discard_further_parts(self._socket)
        header, _, body = frame.bytes.partition(b"\n")
        try:
            peer = self._routes.get(route)
            if peer is None or peer.header != header:
                other = msgspec.json.decode(header, type=Greeting)
                if reason := disagreement(self._greeting, other) or self._objection(other, frame):
                    self._refuse(other.name, reason, now)
                    return not body, reason
                peer = self._admit(_Peer(other.name, other.instance, header, route, now))
            peer.heard = now
            message = self._decode(body) if body else None
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            self._log.warning("bad_peer_message", error=str(error))
            return False, None
        if message is not None:
            deliver(peer.name, message)
        return not body, None

    def _admit(self, peer: _Peer) -> _Peer:
        earlier = self._peers.get(peer.name)
        if earlier is None or earlier.instance != peer.instance:
            self._log.info("peer_joined", peer=peer.name)
        self._peers[peer.name] = peer
        self._routes = {known.route: known for known in self._peers.values()}
        self._refusals.pop(peer.name, None)
        return peer

    def _refuse(self, name: str, reason: str, now: float) -> None:
        if name not in self._refusals and len(self._refusals) >= MAX_NODES:
            return
        if self._refusals.get(name, ("", 0.0))[0] != reason:
            self._log.warning("peer_refused", peer=name, reason=reason)
        self._refusals[name] = (reason, now)

    def _forget_the_silent(self, now: float) -> None:
        since = now - SILENCE_SECONDS
        for peer in [peer for peer in self._peers.values() if peer.heard < since]:
            del self._peers[peer.name]
            self._routes.pop(peer.route, None)
            self._log.warning("peer_lost", peer=peer.name)
        if self._refusals:
            self._refusals = {name: r for name, r in self._refusals.items() if r[1] >= since}


class Hub(Peers):
    """The base station's end."""

    def __init__(self, context: Context, config: Config, log: Logger) -> None:
        super().__init__(config, BASESTATION, log)
        self._members = config.nodes.keys() - {BASESTATION}
        self._adopt(open_socket(context, zmq.ROUTER, MAX_MESSAGE_BYTES, _MAX_QUEUED))
        self._socket.router_mandatory = True
        self._has_keys = bind_tcp(self._socket, config, BASESTATION, "peers")
        if not self._has_keys:
            bind_local(self._socket, config, BASESTATION, "peers")

    def send(self, to: str, message: Message) -> None:
        if peer := self._peers.get(to):
            self._send(peer.route, self._header + self._encode(message))

    def _send(self, route: bytes, data: bytes) -> bool:
        self._stirred = True
        try:
            self._socket.send(route, _NOBLOCK_MORE)
            self._socket.send(data, _NOBLOCK)
        except zmq.ZMQError:
            return False
        return True

    def _take(self, deliver: Deliver, now: float) -> None:
        route = self._socket.recv(_NOBLOCK)
        heartbeat, reason = self._handle(route, deliver, now)
        if heartbeat:
            self._send(route, _header(msgspec.structs.replace(self._greeting, refusal=reason)))

    def _objection(self, other: Greeting, frame: zmq.Frame) -> str | None:
        if other.name not in self._members:
            return f"the cell has no relay or UE named {other.name}"
        if self._has_keys and (owner := frame["User-Id"]) != other.name:
            return f"{other.name} has the key of {owner!s}"
        first = self._peers.get(other.name)
        # After a restart the old connection is closed, and the send fails.
        if first and first.instance != other.instance and self._send(first.route, self._header):
            return f"two running nodes are named {other.name}, and the later one is ignored"
        return None


class Spoke(Peers):
    """A relay's or a UE's end."""

    def __init__(self, context: Context, config: Config, name: str, log: Logger) -> None:
        super().__init__(config, name, log)
        self._context = context
        self._hub = destination(config, BASESTATION, "peers", name)
        self._open(time.monotonic())

    def send(self, to: str, message: Message) -> None:
        if to != BASESTATION:
            raise ValueError(f"a message for {to} must come from the base station")
        self._send(self._header + self._encode(message))

    def _open(self, now: float) -> None:
        self._adopt(open_socket(self._context, zmq.DEALER, MAX_MESSAGE_BYTES, _MAX_QUEUED))
        self._socket.immediate = True  # Queue nothing while there is no connection.
        self._hub.connect(self._socket)
        self._heard = now

    def _send(self, data: bytes) -> bool:
        self._stirred = True
        try:
            self._socket.send(data, _NOBLOCK)
        except zmq.Again:
            return False
        return True

    def _tick(self, now: float) -> float:
        if now - self._heard > SILENCE_SECONDS:
            # A new socket drops the backlog both ways, and TCP's ever longer retries.
            self._socket.close()
            self._open(now)
        return HEARTBEAT_SECONDS if self._send(self._header) else _TICK_SECONDS

    def _take(self, deliver: Deliver, now: float) -> None:
        self._heard = now
        self._handle(b"", deliver, now)

    def _objection(self, other: Greeting, frame: zmq.Frame) -> str | None:
        return None if other.name == BASESTATION else f"{other.name} is not the base station"


def open_peers(context: Context, config: Config, name: str, log: Logger) -> Peers:
    return Hub(context, config, log) if name == BASESTATION else Spoke(context, config, name, log)


def _header(greeting: Greeting) -> bytes:
    return msgspec.json.encode(greeting) + b"\n"
