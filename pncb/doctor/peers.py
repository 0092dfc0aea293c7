"""Whether a node can listen at its own address, and reach the nodes that it talks to."""

import socket
from collections.abc import Iterator

from common.config.addresses import (
    LOOPBACK_REMEDY,
    PORTS_PER_NODE,
    host_of,
    listening_fault,
    loopback_fault,
    tcp_endpoint,
)
from common.config.schema import BASESTATION, Config
from common.control.keys import link_keys
from common.control.sockets import check_keys
from common.errors import UsageError
from pncb.doctor.finding import Finding, fault

_CONNECT_SECONDS = 2.0


def check_network(config: Config, name: str | None) -> Iterator[Finding]:
    endpoints = {
        node: (endpoint[0].strip("[]"), endpoint[1])
        for node in config.nodes
        if (endpoint := tcp_endpoint(config, node, "control"))
    }
    if name and (endpoints or config.is_keyed):
        yield _check_keys(config, name)
    for node, (host, port) in endpoints.items():
        if problem := loopback_fault(host):
            check = "address" if node == name else f"peer {node}"
            matters = node in (name, BASESTATION) and not _is_on_one_host(config, host)
            yield fault(check, problem, LOOPBACK_REMEDY, matters=matters)
        elif node == name:
            yield _check_own_address(host)
        else:
            # Relays and UEs connect to the base station. Only an operator connects to them.
            yield _check_peer(node, host, port, matters=node == BASESTATION or name is None)


def probe_peer(config: Config, node: str) -> Finding | None:
    """The way from this host to a node, if it has an address."""
    if endpoint := tcp_endpoint(config, node, "control"):
        return _check_peer(node, endpoint[0].strip("[]"), endpoint[1], matters=True)
    return None


def _is_on_one_host(config: Config, host: str) -> bool:
    """A node with no address may be anywhere, unless it is on the virtual air."""
    return all(
        host_of(config, name) == host if node.address else config.radio_of(name).driver != "uhd"
        for name, node in config.nodes.items()
    )


def _check_keys(config: Config, name: str) -> Finding:
    try:
        check_keys(config, name)
        if name not in (relay.name for relay in config.relay):
            link_keys(config, name)
    except UsageError as error:
        remedy = f"copy every *.key, and {name}.key_secret, from the host that ran `pncb keygen`"
        return fault("keys", str(error), remedy)
    return Finding("keys", "ok", f"{config.control.keys_dir} has all that {name} needs")


def _check_own_address(host: str) -> Finding:
    if problem := listening_fault(host):
        remedy = "give this node an `address` that `ip address` lists on this host"
        return fault("address", problem, remedy)
    return Finding("address", "ok", f"{host} is this host's")


def _check_peer(node: str, host: str, port: int, matters: bool) -> Finding:
    check = f"peer {node}"
    try:
        socket.create_connection((host, port), _CONNECT_SECONDS).close()
    except ConnectionRefusedError:
        detail = f"{host} answers, but nothing listens on port {port}"
        return fault(check, detail, f"start {node} there", matters=False)
    except (OSError, UnicodeError) as error:
        remedy = (
            f"check its address and the route, and open ports {port}-{port + PORTS_PER_NODE - 1}"
        )
        return fault(check, f"cannot reach {host}: {error}", remedy, matters=matters)
    return Finding(check, "ok", f"{host} listens on port {port}")
