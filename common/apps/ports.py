"""Joins a node's links to its applications: the data sockets and the TUN device."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import zmq

from common.apps.data_socket import Inlet, Outlet, bind, data_address
from common.apps.router import Router
from common.config.schema import Config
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
        self._poller = zmq.Poller()
        with ExitStack() as opened:
            self._router = Router(config, name, links)
            opened.callback(self._router.close)
            for peer, link in links.items():
                sockets = [
                    opened.enter_context(bind(zmq_context, data_address(config, name, peer, kind)))
                    for kind in ("send", "receive")
                ]
                for socket in sockets:
                    self._poller.register(socket, zmq.POLLIN)
                self._ends.append((link, Inlet(sockets[0], link), Outlet(sockets[1], link)))
            self._opened = opened.pop_all()

    def pump(self, now: int) -> None:
        """Move a bounded amount each way. `now` counts frames, as it does for the links."""
        readable = dict(self._poller.poll(0))
        for link, inlet, outlet in self._ends:
            link.advance(now)
            if inlet.socket in readable:
                inlet.pump(now)
            outlet.pump(outlet.socket in readable)
        self._router.pump(now)

    def deliver(self, now: int) -> None:
        """Hand on what the links have just received, without the cost of polling for requests."""
        for _, _, outlet in self._ends:
            outlet.pump(False)
        self._router.deliver(now)

    def status(self) -> dict[str, Any]:
        return {
            "tun": self._router.device,
            "undeliverable_packets": self._router.undeliverable,
            "refused_messages": sum(inlet.refused for _, inlet, _ in self._ends),
        }

    def close(self) -> None:
        self._opened.close()
