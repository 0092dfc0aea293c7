"""Where a process's sockets are: in the run folder, and on TCP if its node has an `address`."""

import contextlib
import ipaddress
import re
import socket
from typing import Literal, get_args

from common.config.schema import BASESTATION, Config

#: In the order of their ports.
SocketKind = Literal["control", "events", "peers"]
PORTS_PER_NODE = len(get_args(SocketKind))
LOOPBACK_REMEDY = "write the IP address in `address`, or correct /etc/hosts"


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


def listening_fault(host: str) -> str | None:
    """Why this host cannot listen on `host`, if it cannot."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, 0))
    except (OSError, UnicodeError) as error:
        return f"cannot listen on {host}: {error}"
    return None


def loopback_fault(host: str) -> str | None:
    """Debian's /etc/hosts gives the host's own name a loopback address, 127.0.1.1."""
    if host.lower() == "localhost" or ":" in host:
        return None
    with contextlib.suppress(OSError, UnicodeError):  # Whoever uses the name reports that.
        found = socket.gethostbyname(host)
        if found != host and ipaddress.ip_address(found).is_loopback:
            return f"{host} means {found} here, a loopback address that leads to no other host"
    return None


def host_of(config: Config, name: str) -> str | None:
    """Without an IPv6 address's brackets."""
    endpoint = tcp_endpoint(config, name, "control")
    return endpoint[0].strip("[]") if endpoint else None


def address_warnings(config: Config, name: str) -> list[str]:
    """What would keep this process and those on other hosts apart."""
    own = host_of(config, name)
    hub = host_of(config, BASESTATION) if name in config.nodes else None
    faults = [loopback_fault(host) for host in dict.fromkeys((own, hub)) if host]
    warnings = [f"{fault}: {LOOPBACK_REMEDY}" for fault in faults if fault]
    if own and (fault := listening_fault(own)):
        warnings.append(fault)
    return warnings
