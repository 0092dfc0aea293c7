"""Applications that carry files and test data through a live cell. They use the data sockets
as any program would."""

import hashlib
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Self, TypeVar

from common.apps.data_client import DataClient, GapError
from common.config.schema import Config
from common.errors import RunError, UsageError
from pncb.experiment.stream import MARK, CheckedStream
from pncb.experiment.testbed import Direction

T = TypeVar("T")

_CHUNK_BYTES = 8192
_PATIENCE_SECONDS = 0.2
#: For up to so many flows. More take turns on the air, and need not fill a core with their looking.
_HOLD_BACK_SECONDS, _PROMPT_FLOWS = 0.01, 8


class _StoppedError(Exception):
    pass


class Flow:
    """One direction of one link. Its counts are those of the receiving application."""

    def __init__(self, ue: str, direction: str, total_bytes: int | None = None) -> None:
        self.ue, self.direction, self.total_bytes = ue, direction, total_bytes
        self.received_bytes = 0
        #: Of a file that has arrived whole.
        self.sha256: str | None = None
        #: Of test data: no more is sent while `limit_bytes` are on their way.
        self.stream: CheckedStream | None = None
        self.limit_bytes = math.inf

    @property
    def in_flight_bytes(self) -> int:
        return self.stream.in_flight_bytes if self.stream else 0


class Traffic:
    """A context manager that runs each end of each flow on a thread."""

    def __init__(self, config: Config) -> None:
        self.flows: list[Flow] = []
        #: Set once every file has arrived.
        self.has_arrived = threading.Event()
        self._config = config
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._clients: dict[tuple[str, str], DataClient] = {}
        self._errors: list[Exception] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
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
            if all(each.sha256 for each in self.flows):
                self.has_arrived.set()

        self._start(flow, chunks(), store)

    def saturate(self, flow: Flow, message_bytes: int) -> None:
        """Send test data within the flow's limit, and check every byte that arrives."""
        direction = Direction(flow.ue, flow.direction)
        stream = flow.stream = CheckedStream(direction, message_bytes)
        far = self._client(direction.receiver, direction.sender)

        def messages() -> Iterator[bytes]:
            while not self._stopping.is_set():
                if stream.in_flight_bytes < flow.limit_bytes:
                    yield stream.next_message()
                else:
                    self._stopping.wait(
                        _HOLD_BACK_SECONDS * max(len(self.flows) / _PROMPT_FLOWS, 1)
                    )

        def compare(arrivals: Iterator[bytes]) -> None:
            self._skip_to(stream, far)
            for message in arrivals:
                stream.check(message)

        self._start(flow, messages(), compare)

    def _skip_to(self, stream: CheckedStream, client: DataClient) -> None:
        """Discard what an interrupted run has left, but never an application's message."""
        while True:
            try:
                message = self._patiently(client.peek)
            except GapError:  # From a restart before this stream began.
                continue
            if message.startswith(stream.head):
                return
            if not message.startswith(MARK):
                raise UsageError(
                    f"the link is in use: {stream.direction.receiver} holds an application's "
                    'message. Read it first, or count your own traffic with traffic="none"'
                )
            client.receive()

    def _start(
        self, flow: Flow, messages: Iterable[bytes], take: Callable[[Iterator[bytes]], None]
    ) -> None:
        direction = Direction(flow.ue, flow.direction)
        near = self._client(direction.sender, direction.receiver)
        far = self._client(direction.receiver, direction.sender)

        def send() -> None:
            for message in messages:
                self._patiently(near.send, message)

        def arrivals() -> Iterator[bytes]:
            while True:
                message = self._patiently(far.receive)
                flow.received_bytes += len(message)
                yield message

        self.flows.append(flow)
        self.has_arrived.clear()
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
