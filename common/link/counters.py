"""What a link counts."""

from dataclasses import dataclass


@dataclass(slots=True)
class LinkCounters:
    """Cumulative, over messages and IP packets together. docs/link.md explains each.

    The streams count the bytes that they carry.
    """

    offered_bytes: int = 0
    dropped_packets: int = 0
    rejected_blocks: int = 0
    gaps: int = 0
    delay_slots_sum: int = 0  # Reported in frames.
    delay_count: int = 0
