"""The applications of the demo: they use the data sockets as any program would."""

import hashlib
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Self, TypeVar

import numpy as np

from common.config.schema import BASESTATION, Config
from common.errors import RunError
from pncb.client import DataClient

T = TypeVar("T")

_CHUNK_BYTES = 8192
_PATIENCE_SECONDS = 0.2


class _StoppedError(Exception):
    pass


class Flow:
    """One direction of one link. Its counts are those of the receiving application."""

    def __init__(self, ue: str, direction: str, total_bytes: int | None = None) -> None:
        self.ue, self.direction, self.total_bytes = ue, direction, total_bytes
        self.sender, self.receiver = (BASESTATION, ue)[:: 1 if direction == "down" else -1]
        self.received_bytes = 0
        #: Of a file that has arrived whole.
        self.sha256: str | None = None


class Traffic:
    """A context manager that runs each end of each flow on a thread."""

    def __init__(self, config: Config) -> None:
        self.flows: list[Flow] = []
        self._config = config
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._clients: dict[tuple[str, str], DataClient] = {}
        self._errors: list[Exception] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        for client in self._clients.values():
            client.close()

    def check(self) -> None:
        if self._errors:
            raise self._errors[0]

    def carry(self, flow: Flow, source: BinaryIO, target: Path) -> None:
        """`target` appears only once it is whole, and the same as the source."""
        sent, received = hashlib.sha256(), hashlib.sha256()

        def chunks() -> Iterator[bytes]:
            while chunk := source.read(_CHUNK_BYTES):
                sent.update(chunk)
                yield chunk
            yield b""  # The end of the file.

        def store(messages: Iterator[bytes]) -> None:
            partial = target.with_name(f"{target.name}.part")
            with partial.open("wb") as file:
                for chunk in iter(messages.__next__, b""):
                    received.update(chunk)
                    file.write(chunk)
            if received.digest() != sent.digest():
                raise RunError(f"{partial} differs from what was sent")
            partial.replace(target)
            flow.sha256 = received.hexdigest()

        self._start(flow, chunks(), store)

    def saturate(self, flow: Flow, message_bytes: int) -> None:
        """Send random messages without end, and check every byte that arrives."""
        seed = len(self.flows)

        def messages() -> Iterator[bytes]:
            bits = np.random.default_rng(seed).bit_generator
            while True:
                yield np.asarray(bits.random_raw(message_bytes // 8)).tobytes()

        def compare(arrivals: Iterator[bytes]) -> None:
            for arrived, expected in zip(arrivals, messages(), strict=True):
                if arrived != expected:
                    raise RunError(f"{flow.receiver} was given data that {flow.sender} never sent")

        self._start(flow, messages(), compare)

    def _start(
        self, flow: Flow, messages: Iterable[bytes], take: Callable[[Iterator[bytes]], None]
    ) -> None:
        near, far = (
            self._client(flow.sender, flow.receiver),
            self._client(flow.receiver, flow.sender),
        )

        def send() -> None:
            for message in messages:
                self._patiently(near.send, message)

        def arrivals() -> Iterator[bytes]:
            while True:
                message = self._patiently(far.receive)
                flow.received_bytes += len(message)
                yield message

        self.flows.append(flow)
        for work in (send, lambda: take(arrivals())):
            self._threads.append(threading.Thread(target=self._guard, args=(work,), daemon=True))
            self._threads[-1].start()

    def _client(self, node: str, peer: str) -> DataClient:
        if (node, peer) not in self._clients:
            self._clients[node, peer] = DataClient(self._config, node, peer)
        return self._clients[node, peer]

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
