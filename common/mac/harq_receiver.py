"""The receiving half of hybrid ARQ: which blocks an end has, and soft values of those that failed.

A block is delivered as it comes, so none waits for another's repair. `awaited` tells the link up
to where a gap is a loss. c_kernels/src/harq_receiver.c keeps the books.
"""

from c_kernels.native import ffi, kernels, lib
from c_kernels.slot_end import SoftBuffers
from common.mac.control import Control, Feedback

_HEARD_MASK = (1 << lib.CONTROL_HEARD_TURNS) - 1


class HarqReceiver:
    def __init__(self, max_soft_bytes: int) -> None:
        self.soft = SoftBuffers(max_soft_bytes)
        #: It has `awaited`, the first number that it lacks, and `owes_feedback`.
        self.state = ffi.new("HarqReceiver *")
        self._numbers = ffi.new("int64_t[]", lib.CONTROL_MAX_ENTRIES)
        self._feedback = ffi.new("Feedback *")

    def begin_turn(self) -> None:
        """For each of the UE's slots, whether or not anything is heard in it."""
        self.state.heard = self.state.heard << 1 & _HEARD_MASK

    def on_header(self, control: Control, column: int, window: int) -> tuple[bytes, list[int]]:
        """The transmission of each entry, and its block's number if that is lacking, or else -1."""
        state, used = self.state, control.used
        awaited = state.awaited
        kernels.harq_on_header(state, control, column, window, self._numbers)
        if state.awaited != awaited:
            self.soft.drop_before(state.awaited)
        return ffi.unpack(control.header.transmissions, used), ffi.unpack(self._numbers, used)

    def accept(self, numbers: list[int]) -> None:
        kernels.harq_accept(self.state, numbers, len(numbers))

    def feedback(self, window: int) -> Feedback:
        """It is good until the next."""
        kernels.harq_feedback(self.state, window, self._feedback)
        return self._feedback
