"""The receiving half of hybrid ARQ: soft values of the blocks that failed, and delivery in order.

The ends' own ARQ takes a gap for a loss, so a block waits here for those that are under repair.
"""

from collections import deque

import numpy as np

from c_kernels.native import Floats
from common.fec.codes import VERSIONS, Code
from common.link.control import HEARD_FRAMES, NUMBERS, Feedback


class HarqReceiver:
    def __init__(self, max_soft_bytes: int) -> None:
        self._max_soft_bytes = max_soft_bytes
        self._stream: int | None = None
        self._next = self._widest_window = 0
        #: Payloads that have come early. None stands for a block that held nothing for this end.
        self._early: dict[int, bytes | None] = {}
        self._soft: dict[int, tuple[str, int, Floats]] = {}  # With the code and the block's size.
        self._heard_frames: deque[int] = deque(maxlen=2 * HEARD_FRAMES)
        self._ready: list[bytes] = []
        self.soft_bytes = 0
        #: Whether a sender waits to hear how its blocks fared.
        self.owes_feedback = False

    def on_header(self, stream: int, base: int, window: int, frame: int) -> None:
        self._heard_frames.append(frame)
        self._widest_window = max(self._widest_window, window)
        lead = (self._next - base) % NUMBERS
        if stream != self._stream or self._widest_window < lead < NUMBERS // 2:
            self._skip(NUMBERS)
            self._stream, self._next = stream, base
        elif lead >= NUMBERS // 2:
            self._skip(NUMBERS - lead)

    def lacks(self, number: int) -> bool:
        """A block that is here already need not be decoded, but must be acknowledged again."""
        self.owes_feedback = True
        return self._distance(number) < NUMBERS // 2 and number not in self._early

    def combine(
        self, number: int, code: Code, block_bytes: int, transmission: int, soft: Floats
    ) -> Floats:
        """Add a transmission, and return the buffer with all that has been heard of the block."""
        if number not in self._soft or self._soft[number][:2] != (code.name, block_bytes):
            self._drop_soft(number)
            buffer = np.zeros(code.buffer_bits(block_bytes), np.float32)
            # The oldest blocks hold up the rest, so the newest give way.
            while self._soft and self.soft_bytes + buffer.nbytes > self._max_soft_bytes:
                self._drop_soft(max(self._soft, key=self._distance))
            self._soft[number] = code.name, block_bytes, buffer
            self.soft_bytes += buffer.nbytes
        buffer = self._soft[number][2]
        code.combine(buffer, soft, block_bytes, transmission % VERSIONS)
        return buffer

    def accept(self, number: int, payload: bytes | None) -> None:
        self._drop_soft(number)
        if self.lacks(number):
            self._early[number] = payload
            self._release()

    def take_payloads(self) -> list[bytes]:
        ready, self._ready = self._ready, []
        return ready

    def feedback(self, frame: int) -> Feedback | None:
        self.owes_feedback = False
        if self._stream is None:
            return None
        later = sum([1 << self._distance(number) - 1 for number in self._early])
        heard = sum(
            [1 << frame - f for f in set(self._heard_frames) if 0 <= frame - f < HEARD_FRAMES]
        )
        return Feedback(self._stream, frame, heard, self._next, later)

    def _distance(self, number: int) -> int:
        return (number - self._next) % NUMBERS

    def _skip(self, count: int) -> None:
        """The sender has given up on whatever is lacking among so many."""
        for number in sorted(self._early, key=self._distance):
            if self._distance(number) < count and (payload := self._early.pop(number)):
                self._ready.append(payload)
        for number in [number for number in self._soft if self._distance(number) < count]:
            self._drop_soft(number)
        self._next = (self._next + count) % NUMBERS
        self._release()

    def _release(self) -> None:
        while self._next in self._early:
            if payload := self._early.pop(self._next):
                self._ready.append(payload)
            self._next = (self._next + 1) % NUMBERS

    def _drop_soft(self, number: int) -> None:
        if number in self._soft:
            self.soft_bytes -= self._soft.pop(number)[2].nbytes
