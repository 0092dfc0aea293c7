"""Carries files through a live cell. It uses the data sockets as any program would."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self, TypeVar

from common.apps.data_client import DataClient
from common.config.schema import BASESTATION, Config
from common.errors import RunError

T = TypeVar("T")

_CHUNK_BYTES = 8192
_PATIENCE_SECONDS = 0.2


class _StoppedError(Exception):
    pass


@dataclass
class Transfer:
    direction: str  # "down" or "up"
    total_bytes: int | None
    received_bytes: int = 0
    #: Once it has arrived whole.
    sha256: str | None = None


class Transfers:
    """A context manager that runs each end of each transfer on a thread."""

    def __init__(self, config: Config, ue: str) -> None:
        self.all: list[Transfer] = []
        #: Set once every file has arrived.
        self.have_arrived = threading.Event()
        self._clients = DataClient(config, BASESTATION, ue), DataClient(config, ue, BASESTATION)
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._errors: list[Exception] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        for client in self._clients:
            client.close()

    def check(self) -> None:
        if self._errors:
            raise self._errors[0]

    def carry(self, transfer: Transfer, source: BinaryIO, target: Path) -> None:
        """`target` appears only once it is whole, and the same as the source."""
        near, far = self._clients if transfer.direction == "down" else self._clients[::-1]
        sent, received = hashlib.sha256(), hashlib.sha256()

        def send() -> None:
            while chunk := source.read(_CHUNK_BYTES):
                sent.update(chunk)
                self._patiently(near.send, chunk)
            self._patiently(near.send, b"")  # The end of the file.

        def store() -> None:
            partial = target.with_name(f"{target.name}.part")
            with partial.open("wb") as file:
                while chunk := self._patiently(far.receive):
                    transfer.received_bytes += len(chunk)
                    received.update(chunk)
                    file.write(chunk)
            if received.digest() != sent.digest():
                raise RunError(f"{partial} differs from what was sent")
            partial.replace(target)
            transfer.sha256 = received.hexdigest()
            if all(each.sha256 for each in self.all):
                self.have_arrived.set()

        self.all.append(transfer)
        self.have_arrived.clear()
        for work in (send, store):
            self._threads.append(threading.Thread(target=self._guard, args=(work,), daemon=True))
            self._threads[-1].start()

    def _patiently(self, call: Callable[..., T], *arguments: bytes) -> T:
        while not self._stopping.is_set():
            try:
                return call(*arguments, timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                continue
        raise _StoppedError

    def _guard(self, work: Callable[[], None]) -> None:
        try:
            work()
        except _StoppedError:
            pass
        except Exception as error:
            self._errors.append(error)
