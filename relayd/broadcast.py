"""Holds what the relay decoded until that UE's next frame, then tags it for the broadcast."""

from collections import deque
from typing import NamedTuple

import numpy as np

from c_kernels.native import Bytes
from common.control.messages import Hop, Plan
from common.fec.blocks import Coder
from common.link.blocks import MAX_AGE_FRAMES, Ends, Tag, ends_among, masks_of
from relayd.cascade import Decoded


class _Held(NamedTuple):
    frame: int
    position: int
    ends: int
    data: bytes


class Backlog:
    def __init__(self, lead_frames: int) -> None:
        # One burst more than the pipeline needs rides out a missed frame; more would only delay.
        self._max_bursts = lead_frames + 1
        self._queues: dict[tuple[str, int], deque[_Held]] = {}

    def clear(self) -> None:
        self._queues.clear()

    def add(self, plan: Plan, uplink: Hop, frame: int, decoded: Decoded) -> None:
        # A collision goes back to both ends, and one end's burst on to the other.
        senders = ends_among(uplink.leg.senders)
        receivers = Ends.BOTH if senders == Ends.BOTH else Ends.BOTH ^ senders
        queue = self._queues.setdefault((plan.ue, receivers), deque())
        for position, ends in enumerate(decoded.holds):
            if ends:
                queue.append(_Held(frame, position, ends, decoded.blocks[position].tobytes()))
        while len(queue) > self._max_bursts * uplink.blocks:
            queue.popleft()

    def take(self, plan: Plan, downlink: Hop, frame: int) -> Bytes | None:
        """The tagged blocks to send in that frame, padded to a whole burst; None if none wait."""
        queue = self._queues.get((plan.ue, ends_among(downlink.leg.receivers)))
        rows: list[bytes] = []
        while queue and len(rows) < downlink.blocks:
            held = queue.popleft()
            # ARQ sends again what no longer fits the plan, or is too old for a tag.
            if len(held.data) == plan.block_bytes and frame - held.frame <= MAX_AGE_FRAMES:
                rows.append(Tag(held.ends, frame - held.frame, held.position).pack() + held.data)
        if not rows:
            return None
        if len(rows) < downlink.blocks:
            padding = np.zeros((1, plan.block_bytes), np.uint8)
            Coder(padding).seal(masks_of(plan.epoch, frame).of(Ends.NEITHER, 1))
            rows += [Tag(Ends.NEITHER, 0, 0).pack() + padding.tobytes()] * (
                downlink.blocks - len(rows)
            )
        return np.frombuffer(b"".join(rows), np.uint8).reshape(downlink.blocks, -1)
