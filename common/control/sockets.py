"""Opening sockets: in the run folder, or on TCP with CURVE and a list of allowed keys."""

import errno
import socket
from typing import NamedTuple

import zmq
from zmq.utils import z85

from common.config.addresses import SocketKind, tcp_endpoint
from common.config.schema import BASESTATION, Config
from common.control.keys import key_pair, public_key
from common.errors import RunError
from common.host.paths import ipc_address, share_with_folder, socket_path
from common.host.process import release_free_memory

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

# As plain integers: arithmetic on pyzmq's enums costs microseconds.
_MORE, _NOBLOCK = int(zmq.RCVMORE), int(zmq.NOBLOCK)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_PART_OVERHEAD_BYTES = 64
_RELEASE_BYTES = 1 << 20


def open_socket(context: Context, kind: int, max_bytes: int, max_queued: int) -> Socket:
    """`max_bytes` bounds each part of a message, and `receive_parts` their number."""
    try:
        opened = context.socket(kind)
    except zmq.ZMQError as error:
        if error.errno != errno.EMFILE:
            raise
        raise RunError("too many open files: raise the limit with `ulimit -n`") from None
    opened.linger = 0
    opened.maxmsgsize = max_bytes
    opened.sndhwm = opened.rcvhwm = max_queued
    # Free what a host that vanished without a word still holds.
    opened.tcp_keepalive = 1
    opened.tcp_keepalive_idle = opened.tcp_keepalive_intvl = 10
    return opened


def has_message(receiver: Socket) -> bool:
    return bool(receiver.get(_EVENTS) & _POLLIN)  # type: ignore[operator]


def receive_parts(receiver: Socket, most: int) -> list[bytes]:
    """The first `most` parts of a message, or zmq.Again if none waits."""
    parts = [receiver.recv(_NOBLOCK)]
    while len(parts) < most and receiver.get(_MORE):
        parts.append(receiver.recv(_NOBLOCK))
    discard_further_parts(receiver)
    return parts


def discard_further_parts(receiver: Socket) -> None:
    """ZeroMQ has no limit on a message's parts, and holds them all before it hands over the first.
    All that we can do is to copy none of them, and to give their memory back."""
    discarded_bytes = 0
    while receiver.get(_MORE):
        discarded_bytes += _PART_OVERHEAD_BYTES + len(receiver.recv(_NOBLOCK, copy=False))
    if discarded_bytes > _RELEASE_BYTES:
        release_free_memory()


def is_listening(ipc_address: str) -> bool:
    """ZeroMQ would go on trying, and never say."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        error = probe.connect_ex(ipc_address.removeprefix("ipc://"))
    return error in (0, errno.EAGAIN)


def bind_local(server: Socket, config: Config, name: str, kind: SocketKind) -> None:
    _bind(server, ipc_address(config, name, kind))
    share_with_folder(socket_path(config, name, kind))


def bind_tcp(server: Socket, config: Config, name: str, kind: SocketKind) -> bool:
    """False if the node has no address. The context's Gatekeeper must exist already.

    A listener keeps the options that it was bound with, so an earlier local one stays plain.
    """
    if (endpoint := tcp_endpoint(config, name, kind)) is None:
        return False
    host, port = endpoint
    server.curve_publickey, server.curve_secretkey = key_pair(config, name)
    server.curve_server = True
    server.zap_domain = kind.encode()
    server.ipv6 = host.startswith("[")
    try:
        host = host if server.ipv6 else socket.gethostbyname(host)
    except (OSError, UnicodeError) as error:
        raise RunError(f"cannot find the address of {host}: {error}") from None
    _bind(server, f"tcp://{host}:{port}")
    return True


class Destination(NamedTuple):
    """A socket to connect to. Once it is made, connecting touches no file."""

    address: str
    curve: tuple[bytes, bytes, bytes] | None  # Our public and secret keys, and the server's.

    def connect(self, client: Socket) -> None:
        if self.curve:
            client.curve_publickey, client.curve_secretkey, client.curve_serverkey = self.curve
            client.ipv6 = "[" in self.address
        client.connect(self.address)


def destination(config: Config, name: str, kind: SocketKind, key_name: str | None) -> Destination:
    """Over TCP where the node has an address and we have a key, else in the run folder."""
    endpoint = tcp_endpoint(config, name, kind)
    if endpoint is None or key_name is None:
        return Destination(ipc_address(config, name, kind), None)
    curve = (*key_pair(config, key_name), public_key(config, name))
    return Destination("tcp://{}:{}".format(*endpoint), curve)


def allowed_keys(config: Config, name: str) -> dict[tuple[str, bytes], str]:
    """Whose key each (socket kind, public key) is that may reach this node over TCP."""
    if tcp_endpoint(config, name, "control") is None:
        return {}
    names = {"control": config.control.allow, "events": config.control.allow}
    if name == BASESTATION:
        names["peers"] = tuple(node for node in config.nodes if node != name)
    return {(kind, public_key(config, who)): who for kind in names for who in names[kind]}


def check_keys(config: Config, name: str) -> None:
    """Raise UsageError unless every key that this process needs can be read."""
    joins_by_tcp = name in config.nodes and config.basestation.address
    if allowed_keys(config, name) or joins_by_tcp:
        key_pair(config, name)
    if joins_by_tcp:
        public_key(config, BASESTATION)


class Gatekeeper:
    """Answers libzmq's question (ZAP, RFC 27) whether a client may in. Without it, all may."""

    def __init__(self, context: Context, config: Config, name: str) -> None:
        self._allowed = allowed_keys(config, name)
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> str | None:
        """Answer one request. Return the client's address if it was refused."""
        version, request, domain, address, _, mechanism, *keys = self.socket.recv_multipart()
        key = z85.encode(keys[0]) if mechanism == b"CURVE" else b""
        who = self._allowed.get((domain.decode(), key), "")
        verdict = [b"200", b"OK"] if who else [b"400", b"this key is not allowed"]
        self.socket.send_multipart([version, request, *verdict, who.encode(), b""])
        return None if who else address.decode()


def _bind(server: Socket, address: str) -> None:
    try:
        server.bind(address)
    except zmq.ZMQError as error:
        raise RunError(f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}") from None
