"""Where a process's sockets are: in the run folder, and on TCP if its node has an `address`."""

import re
from typing import Literal, get_args

from common.config.schema import Config

#: In the order of their ports.
SocketKind = Literal["control", "events", "peers"]
PORTS_PER_NODE = len(get_args(SocketKind))


def split_address(address: str) -> tuple[str, int]:
    """The host and the first port. An IPv6 host keeps its brackets."""
    found = re.fullmatch(r"(?:tcp://)?([A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", address)
    if not found or found[1] in ("0.0.0.0", "[::]"):
        raise ValueError(f"{address!r} is not a HOST:PORT that others can reach, as 10.0.0.1:5550")
    if not 0 < int(found[2]) <= 65536 - PORTS_PER_NODE:
        raise ValueError(f"the port must be from 1 to {65536 - PORTS_PER_NODE}")
    return found[1], int(found[2])


def tcp_endpoint(config: Config, name: str, kind: SocketKind) -> tuple[str, int] | None:
    node = config.nodes.get(name)
    if node is None or node.address is None:
        return None
    host, first_port = split_address(node.address)
    return host, first_port + get_args(SocketKind).index(kind)
