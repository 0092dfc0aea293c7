"""The operator's end of the control sockets."""

import os
import time
from collections.abc import Iterable
from contextlib import ExitStack

import msgspec
import zmq

from common.config.convert import suggest
from common.config.schema import AIR, BASESTATION, Config
from common.control.commands import COMMANDS_BY_ROLE, Command, Reply, by_name, check_size
from common.control.keys import secret_path
from common.control.sockets import Context, Socket, destination, is_listening, open_socket
from common.encoding import to_json
from common.errors import UsageError
from pncb.air.commands import Move, SetLink, SetLoss

#: Longer than a stalled process takes to say that it is.
TIMEOUT_SECONDS = 5.0

_MAX_REPLY_BYTES = 1 << 22
_COMMANDS = dict(COMMANDS_BY_ROLE)
_COMMANDS["air"] += (Move, SetLink, SetLoss)
ALL_COMMANDS = by_name(kind for kinds in _COMMANDS.values() for kind in kinds)


def roles_of(config: Config) -> dict[str, str]:
    """By process name, for a cell on the virtual air."""
    relays = {relay.name: "relay" for relay in config.relay}
    ues = {ue.name: "ue" for ue in config.ue}
    return {BASESTATION: "basestation", **relays, **ues, AIR: "air"}


def takers(roles: dict[str, str], node: str, command: Command) -> list[str]:
    """The process `node`, or for "all" each one that has this command."""
    if node not in (choices := [*roles, "all"]):
        raise UsageError(f"the cell has no node {node!r}; {suggest(node, choices)}")
    able = [name for name, role in roles.items() if type(command) in _COMMANDS[role]]
    if names := [name for name in able if node in (name, "all")]:
        return names
    tag = command.__struct_config__.tag
    raise UsageError(f"{tag} is a command of {', '.join(able) or 'the air'}, not of {node}")


class Remote:
    """Reaches a node over TCP if it has an address and we hold an allowed key; else locally."""

    def __init__(self, config: Config, key: str | None = None) -> None:
        self.config = config
        held = [name for name in config.control.allow if os.path.exists(secret_path(config, name))]
        self._key = key or next(iter(held), None)
        self._context = Context()
        self.roles = roles_of(config)
        if all(config.radio_of(name).driver == "uhd" for name in config.nodes):
            del self.roles[AIR]

    def takers(self, node: str, command: Command) -> list[str]:
        return takers(self.roles, node, command)

    def ask(self, names: Iterable[str], command: Command, timeout: float) -> dict[str, Reply]:
        """Ask them all at once. One that doesn't answer gets a reply that says so."""
        check_size(request := to_json(command))
        deadline = time.monotonic() + timeout
        replies: dict[str, Reply] = {}
        waiting: dict[str, Socket] = {}
        with ExitStack() as opened:
            for name in names:
                target = destination(self.config, name, "control", self._key)
                if target.curve is None and not is_listening(target.address):
                    replies[name] = {"ok": False, "error": self._absent(name, target.address)}
                    continue
                client = opened.enter_context(
                    open_socket(self._context, zmq.REQ, _MAX_REPLY_BYTES, 1)
                )
                target.connect(client)
                client.send(request)
                waiting[name] = client
                cause = f"; is it running, and does it allow the key {self._key}?"
                silence = f"no answer from {target.address} in {timeout:g} s"
                replies[name] = {"ok": False, "error": silence + (cause if target.curve else "")}
            for name, client in waiting.items():
                if client.poll(int(max(deadline - time.monotonic(), 0) * 1e3)):
                    replies[name] = msgspec.json.decode(client.recv())
        return replies

    def subscribe(self, names: Iterable[str], prefix: str) -> Socket:
        subscriber = open_socket(self._context, zmq.SUB, _MAX_REPLY_BYTES, 10_000)
        subscriber.subscribe(prefix)
        targets = [destination(self.config, name, "events", self._key) for name in names]
        # A connection keeps the options that it was made with, and CURVE can't be turned off.
        for target in sorted(targets, key=lambda target: target.curve is not None):
            target.connect(subscriber)
        return subscriber

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _absent(self, name: str, address: str) -> str:
        path = address.removeprefix("ipc://")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            return f"this user may not use {path}, which another user made"
        if name != AIR and self.config.nodes[name].address:
            return (
                f"not running on this host, and {self.config.control.keys_dir} holds no secret "
                "key of control.allow to reach another"
            )
        return f"not running: nothing listens at {address}"
