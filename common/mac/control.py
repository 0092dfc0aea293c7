"""The control field: a few bytes that each sender puts before its blocks, at a sturdier rate.

It never collides, so the relay can read both ends'. docs/air-format.md gives the layout, and
c_kernels/src/api/control.h the structures that hold its parts.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from c_kernels.crc import CHECK_BYTES
from c_kernels.native import ffi, kernels, lib
from common.mac.beacon import FRAME_NUMBERS
from common.mac.plan import Leg, Role

#: The C structures of these names.
Advice: TypeAlias = Any
Control: TypeAlias = Any
Feedback: TypeAlias = Any
Header: TypeAlias = Any
ABSENT = ffi.NULL
_LABELS: int = lib.CONTROL_LABELS
#: The count, and the check.
LEAST_CONTROL_BYTES = 1 + CHECK_BYTES

NO_REPORT, NOTHING_WANTED = 0, 1
_LEAST_REPORTED_BYTES = 16
#: What each queue report stands for. After the first two, they rise by half octaves.
REPORTED_BYTES = [0, 0] + [
    round(_LEAST_REPORTED_BYTES * 2 ** (step / 2)) for step in range(lib.CONTROL_REPORTS - 2)
]


def report_of(wanted_bytes: int) -> int:
    """The nearest queue report of a UE that has something to send."""
    steps = round(2 * math.log2(max(wanted_bytes / _LEAST_REPORTED_BYTES, 1)))
    return min(NOTHING_WANTED + 1 + steps, len(REPORTED_BYTES) - 1)


def label_of(slot: int) -> int:
    """What a receipt calls it. Nodes agree on a slot's number only as far as the beacon tells it:
    one that joins after the frame number has wrapped counts from 0 again."""
    return slot % FRAME_NUMBERS % _LABELS


def new_control() -> Control:
    return ffi.new("Control *")


@dataclass(frozen=True)
class ControlFormat:
    leg: Leg
    entries: int  # The most blocks, or entries of the header.
    window: int  # A block's number is less than this far past its receiver's base.
    has_feedback: bool
    receipts: int = 0  # For each receiver. With none, there is no advice at all.
    receipt_blocks: int = 0
    channel_bits: int = 0  # Of a channel report.

    @cached_property
    def has_queue_report(self) -> bool:
        return Role.UE in self.leg.senders or Role.BASESTATION in self.leg.receivers

    @cached_property
    def size(self) -> int:
        """In bytes, with its check."""
        return len(self._field) + CHECK_BYTES

    def pack(
        self,
        used: int,
        sparse: int = 0,
        report: int = NO_REPORT,
        feedback: Feedback = ABSENT,
        first_advice: Advice = ABSENT,
        second_advice: Advice = ABSENT,
        header: Header = ABSENT,
        channels: int = 0,
    ) -> bytes:
        """Without the check. Parts that the format lacks are left out."""
        field, size = self._field, self.size - CHECK_BYTES
        parts = used, sparse, report, channels, feedback, first_advice, second_advice, header
        kernels.control_pack(self._struct, field, size, *parts)
        packed: bytes = ffi.unpack(field, size)
        return packed

    def unpack(self, field: bytes, control: Control) -> None:
        if len(field) < self.size - CHECK_BYTES:
            raise ValueError(f"{len(field)} bytes are too few for this control field")
        kernels.control_unpack(self._struct, field, control)

    def losses(self, advice: Advice) -> list[tuple[int, int]]:
        """For each receipt with a loss: the label of its slot, and a number whose bit i is set if
        the relay did not take the block at position i."""
        if not (lossy := kernels.advice_losses(advice, self.receipts, self.receipt_blocks)):
            return []
        size, every = (self.receipt_blocks + 7) // 8, (1 << self.receipt_blocks) - 1
        return [
            (
                advice.labels[r] - 1,
                int.from_bytes(ffi.unpack(advice.lost[r], size), "little") & every,
            )
            for r in range(self.receipts)
            if lossy >> r & 1
        ]

    @cached_property
    def _struct(self) -> Any:
        fields = {
            "entries": self.entries,
            "receivers": len(self.leg.receivers) if self.leg.has_harq else 0,
            "window": self.window,
            "has_report": self.has_queue_report,
            "channel_bits": self.channel_bits,
            "has_feedback": self.has_feedback,
            "passes_feedback": Role.RELAY in self.leg.senders,
            "receipts": self.receipts,
            "receipt_blocks": self.receipt_blocks,
        }
        return ffi.new("ControlFormat *", fields)

    @cached_property
    def _field(self) -> Any:
        if not (size := kernels.control_bytes(self._struct)):
            raise ValueError(f"no control field can hold {self}")
        return ffi.new("char[]", size)
