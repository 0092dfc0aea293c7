"""Test data for one direction of a link. Every byte that arrives is checked."""

import random
from collections import deque

from common.errors import RunError
from pncb.experiment.testbed import Direction

#: Starts every message, so that test data is never taken for an application's, nor the reverse.
MARK = b"pncb-run"
_TAG_BYTES = 8


class CheckedStream:
    """One thread may make messages while another checks them."""

    def __init__(self, direction: Direction, message_bytes: int, seed: str | None = None) -> None:
        self.direction = direction
        self._random = random.Random(seed)  # Faster than NumPy at this size.
        #: Starts the messages of this stream alone.
        self.head = MARK + self._random.randbytes(_TAG_BYTES)
        self._message_bytes = message_bytes
        self._in_flight: deque[bytes] = deque()
        self._sent_bytes = self._received_bytes = 0

    @property
    def in_flight_bytes(self) -> int:
        return self._sent_bytes - self._received_bytes

    def next_message(self) -> bytes:
        """Only whole messages count as delivered. Their random lengths keep that error unbiased."""
        size_bytes = int(self._message_bytes * (0.6 + 0.8 * self._random.random()))
        message = self.head + self._random.randbytes(size_bytes - len(self.head))
        self._in_flight.append(message)
        self._sent_bytes += len(message)
        return message

    def check(self, message: object) -> None:
        if not self._in_flight or message != self._in_flight[0]:
            sender, receiver = self.direction.sender, self.direction.receiver
            raise RunError(f"{receiver} was given data that {sender} never sent")
        self._received_bytes += len(self._in_flight.popleft())
