"""Joins a node's links to its applications: the data sockets and the TUN device."""

import select
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import zmq

from common.apps.data_socket import Inlet, Outlet, bind, data_address
from common.apps.router import ReceiveIp, Router
from common.config.schema import Config
from common.control.sockets import has_message
from common.link.link import DataLink


class Ports:
    """Make, pump and close it on the thread that runs the links. It never blocks."""

    def __init__(
        self,
        config: Config,
        name: str,
        links: Mapping[str, DataLink],
        zmq_context: zmq.Context[zmq.Socket[bytes]],
    ) -> None:
        self._ends: list[tuple[DataLink, Inlet, Outlet]] = []
        self._poll = select.poll()
        self._sockets: dict[int, zmq.Socket[bytes]] = {}
        #: A ZeroMQ socket's descriptor tells only of news since the socket was last used. So each
        #: that has been used is asked itself, until it has no request.
        self._stirred: set[zmq.Socket[bytes]] = set()
        with ExitStack() as opened:
            self._router = Router(config, name, links)
            opened.callback(self._router.close)
            if self._router.descriptor is not None:
                self._poll.register(self._router.descriptor, select.POLLIN)
            for peer, link in links.items():
                sockets = [
                    opened.enter_context(bind(zmq_context, data_address(config, name, peer, kind)))
                    for kind in ("send", "receive")
                ]
                for socket in sockets:
                    self._poll.register(socket.fileno(), select.POLLIN)
                    self._sockets[socket.fileno()] = socket
                self._stirred.update(sockets)
                self._ends.append((link, Inlet(sockets[0], link), Outlet(sockets[1], link)))
            self._opened = opened.pop_all()

    def pump(self, now: int, receive_ip: ReceiveIp = DataLink.receive_ip) -> None:
        """Move a bounded amount each way. `now` counts slots, as it does for the links.

        While the applications are silent this is one system call, however many links there are.
        """
        # The kernel answers a ping, or acknowledges a segment, before the write returns.
        self._router.deliver(now, receive_ip)
        for descriptor, _ in self._poll.poll(0):
            if descriptor == self._router.descriptor:
                self._router.read_device(now)
            else:
                self._stirred.add(self._sockets[descriptor])
        if self._stirred:
            self._stirred = set(filter(has_message, self._stirred))
        for link, inlet, outlet in self._ends:
            link.advance(now)
            if inlet.socket in self._stirred:
                inlet.pump(now)
            if outlet.pump(outlet.socket in self._stirred):
                self._stirred.add(outlet.socket)

    def status(self) -> dict[str, Any]:
        return {
            "tun": self._router.device,
            "undeliverable_packets": self._router.undeliverable,
            "refused_messages": sum(inlet.refused for _, inlet, _ in self._ends),
        }

    def close(self) -> None:
        self._opened.close()
