"""Numbered messages whose every byte can be checked, even after some have been lost."""

from dataclasses import dataclass
from hashlib import shake_128

_NUMBER_BYTES = 8
_MAX_BODY_BYTES = 1500


@dataclass
class Counts:
    messages: int = 0
    checked_bytes: int = 0
    #: In messages that nobody sent, that came twice or that came out of order.
    wrong_bytes: int = 0
    gaps: int = 0
    lost_in_gaps: int = 0
    lost_silently: int = 0


class CheckedStream:
    """One direction of one link. The name makes its messages differ from any other stream's."""

    def __init__(self, name: str) -> None:
        self.counts = Counts()
        #: The sender sends `message(sent)`, and then adds one.
        self.sent = 0
        self._name = name.encode()
        self._expected = 0
        self._after_gap = False

    def message(self, number: int) -> bytes:
        head = number.to_bytes(_NUMBER_BYTES)
        noise = shake_128(self._name + head)
        return head + noise.digest(int.from_bytes(noise.digest(2)) % _MAX_BODY_BYTES)

    def on_gap(self) -> None:
        self.counts.gaps += 1
        self._after_gap = True

    def on_message(self, message: bytes) -> None:
        counts, number = self.counts, int.from_bytes(message[:_NUMBER_BYTES])
        if not self._expected <= number < self.sent or message != self.message(number):
            counts.wrong_bytes += max(len(message), 1)
            return
        if self._after_gap:
            counts.lost_in_gaps += number - self._expected
        else:
            counts.lost_silently += number - self._expected
        counts.messages += 1
        counts.checked_bytes += len(message)
        self._expected, self._after_gap = number + 1, False
