"""Just enough traffic, both ways, to make the two ends of a link collide in every frame."""

import os
from contextlib import ExitStack, suppress
from typing import Self

from common.apps.data_socket import data_address
from common.config.schema import BASESTATION
from common.errors import RunError, UsageError
from pncb.client import Cell, DataClient

_MESSAGE_BYTES = 2000
_MARK = b"pncb sweep"
#: Few, as all must have arrived before the link is fit for another application.
_IN_FLIGHT_MESSAGES = 12
_OWN_TRAFFIC = "keep traffic going both ways, as with `iperf3 --bidir`, and pass --own-traffic"


class Filler:
    """A context manager. Nothing moves except in `pump`."""

    def __init__(self, cell: Cell, ue: str) -> None:
        self._config, self._ends = cell.config, ((BASESTATION, ue), (ue, BASESTATION))
        for node, peer in self._ends:
            if not os.path.exists(data_address(cell.config, node, peer, "send")[len("ipc://") :]):
                raise UsageError(f"{node} is not on this host, so {_OWN_TRAFFIC}")
            link = cell.status(node)["links"][peer]
            if link["queued_bytes"] or link["unread_bytes"]:
                raise UsageError(f"the link is in use at {node}. Let it empty, or {_OWN_TRAFFIC}")
        self._in_flight = [0, 0]
        #: Cleared to let the link run empty.
        self.sending = True

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._clients = []
            for node, peer in self._ends:
                self._clients.append(DataClient(self._config, node, peer))
                stack.callback(self._clients[-1].close)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def is_empty(self) -> bool:
        return all(count <= 0 for count in self._in_flight)

    def pump(self) -> None:
        for way, (near, far) in enumerate((self._clients, self._clients[::-1])):
            with suppress(TimeoutError):
                while self.sending and self._in_flight[way] < _IN_FLIGHT_MESSAGES:
                    near.send(_MARK + os.urandom(_MESSAGE_BYTES), timeout=0)
                    self._in_flight[way] += 1
            with suppress(TimeoutError):
                while far.receive(timeout=0.002).startswith(_MARK):
                    self._in_flight[way] -= 1
                raise RunError("the sweep has taken another application's message from the link")
