"""Moves IP packets between a node's TUN device and its links."""

import os
from collections.abc import Callable, Mapping

from common.apps.addresses import interfaces, tuns
from common.apps.tun import open_tun
from common.config.schema import BASESTATION, Config
from common.errors import RunError
from common.link.ip import destination
from common.link.link import MAX_MESSAGE_BYTES, DataLink

_BATCH_PACKETS = 64

#: Gives a link's next packet, after any that are not for the router.
ReceiveIp = Callable[[DataLink], bytes | None]


class Router:
    """A UE sends everything to the base station, which switches by the cell file's addresses."""

    def __init__(self, config: Config, name: str, links: Mapping[str, DataLink]) -> None:
        tables = tuns(config)
        addresses = {node: interfaces(node, tun) for node, tun in tables.items()}
        own = addresses.pop(name, [])
        self._links = links
        self._uplink = links.get(BASESTATION)
        self._downlinks = {
            interface.packed: links[node]
            for node in addresses.keys() & links.keys() - {BASESTATION}
            for interface in addresses[node]
        }
        self.descriptor: int | None = None
        self.device: str | None = None
        self.undeliverable = 0
        if own:
            others = [interface for each in addresses.values() for interface in each]
            self.descriptor, self.device = open_tun(own, others, tables[name].netns)

    def deliver(self, now: int, receive_ip: ReceiveIp) -> None:
        for link in self._links.values():
            for _ in range(_BATCH_PACKETS):
                if (packet := receive_ip(link)) is None:
                    break
                if onward := self._downlinks.get(destination(packet) or b""):
                    onward.send_ip(packet, now)
                else:
                    self._write_device(packet)

    def close(self) -> None:
        if self.descriptor is not None:
            os.close(self.descriptor)
            self.descriptor = None

    def read_device(self, now: int) -> None:
        assert self.descriptor is not None
        for _ in range(_BATCH_PACKETS):
            try:
                packet = os.read(self.descriptor, MAX_MESSAGE_BYTES + 1)
            except BlockingIOError:
                return
            except OSError as error:
                raise RunError(f"the TUN device {self.device} is gone: {error.strerror}") from None
            if (address := destination(packet)) is None:
                continue
            if link := self._downlinks.get(address, self._uplink):
                link.send_ip(packet, now)
            else:
                self.undeliverable += 1

    def _write_device(self, packet: bytes) -> None:
        if self.descriptor is None:
            self.undeliverable += 1
            return
        try:
            os.write(self.descriptor, packet)
        except OSError:
            self.undeliverable += 1
