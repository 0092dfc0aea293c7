"""The receiving half of hybrid ARQ: soft values of the blocks that failed, and delivery in order.

The ends' own ARQ takes a gap for a loss, so a block waits here for those that are under repair.
"""

from c_kernels.slot_end import SoftBuffers
from common.mac.control import HEARD_FRAMES, NUMBERS, Feedback


class HarqReceiver:
    def __init__(self, max_soft_bytes: int) -> None:
        self.soft = SoftBuffers(max_soft_bytes)
        self._stream: int | None = None
        # Numbers wrap only on the air.
        self._base = self._next = self._widest_window = 0
        #: Payloads that have come early. None stands for a block that held nothing for this end.
        self._early: dict[int, bytes | None] = {}
        self._last_frame = self._heard = 0  # Bit i: it read a header i frames before the last.
        self._ready: list[bytes] = []
        #: Whether a sender waits to hear how its blocks fared.
        self.owes_feedback = False

    def on_header(self, stream: int, base: int, window: int, frame: int) -> None:
        self._heard, self._last_frame = self._heard_before(frame) | 1, frame
        self._widest_window = max(self._widest_window, window)
        lead = (self._next - base) % NUMBERS
        if stream != self._stream or self._widest_window < lead < NUMBERS // 2:
            self._skip_to(self._next + NUMBERS)
            self._stream, self._next = stream, base
        elif lead >= NUMBERS // 2:
            self._skip_to(self._next + NUMBERS - lead)
        self._base = self._next - (self._next - base) % NUMBERS

    def lacking(self, ranks: list[int]) -> list[int]:
        """For each of the last header's ranks, its block's number if that is lacking, or else -1.

        A block that is here already need not be decoded, but must be acknowledged again.
        """
        self.owes_feedback |= any(ranks)
        before, first, early = self._base - 1, self._next, self._early
        return [
            number if (number := before + rank) >= first and number not in early else -1
            for rank in ranks
        ]

    def accept(self, payloads: dict[int, bytes | None]) -> None:
        """Blocks that it lacked, by number."""
        self._early |= payloads
        self._release()

    def take_payloads(self) -> list[bytes]:
        ready, self._ready = self._ready, []
        return ready

    def feedback(self, frame: int) -> Feedback | None:
        self.owes_feedback = False
        if self._stream is None:
            return None
        later = sum([1 << number - self._next - 1 for number in self._early])
        return Feedback(self._stream, frame, self._heard_before(frame), self._next % NUMBERS, later)

    def _heard_before(self, frame: int) -> int:
        """Bit i is set if it read a header i frames before this one."""
        age = frame - self._last_frame
        return (self._heard << age) % (1 << HEARD_FRAMES) if 0 <= age < HEARD_FRAMES else 0

    def _skip_to(self, first: int) -> None:
        """The sender has given up on whatever is lacking before this number."""
        for number in sorted(self._early):
            if number < first and (payload := self._early.pop(number)):
                self._ready.append(payload)
        self.soft.drop_before(first)
        self._next = first
        self._release()

    def _release(self) -> None:
        while self._next in self._early:
            if payload := self._early.pop(self._next):
                self._ready.append(payload)
            self._next += 1
