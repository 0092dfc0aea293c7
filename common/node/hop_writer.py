"""From a hop of a plan, with its blocks and control field, to a burst at the right time."""

from collections import defaultdict

import numpy as np

from common.control.messages import Hop, Leg, Plan, Role
from common.fec.codes import VERSIONS
from common.link.blocks import ends_among, masks_of
from common.link.control import Control
from common.link.harq_sender import Room
from common.phy.clock import FrameClock
from common.phy.layout import SENDERS, SIGNATURES, Layout, control_format, shape_of
from common.phy.transmitter import BurstTransmitter
from common.radio.interface import Burst


class HopWriter:
    def __init__(self, role: Role, layout: Layout, clock: FrameClock, frames_ahead: int) -> None:
        self._role, self._clock, self._frames_ahead = role, clock, frames_ahead
        # A frame's bursts are all queued together, so each leg needs memory of its own.
        self._transmitters: defaultdict[Leg, BurstTransmitter] = defaultdict(
            lambda: BurstTransmitter(SIGNATURES[role], layout.max_symbols)
        )

    @property
    def frame(self) -> int:
        """The one that is being written."""
        return self._clock.frame + self._frames_ahead

    def write(self, plan: Plan, hop: Hop, blocks: bytes, control: Control) -> Burst:
        """`blocks` holds one for each that `control` counts, end to end."""
        burst = self._transmitters[hop.leg].prepare(SENDERS[hop.leg], shape_of(plan, hop))
        rows = np.frombuffer(blocks, np.uint8).reshape(-1, burst.blocks.shape[1])
        entries = control.header.entries if control.header else []
        repairs = [
            (row, e.transmission % VERSIONS)
            for row, e in zip(rows, entries, strict=False)
            if e.transmission
        ]
        whole = len(rows) - len(repairs)
        burst.blocks[:whole] = rows[:whole]
        burst.set_control(
            control_format(plan, hop).pack(control), masks_of(plan.epoch, self.frame).control
        )
        power_db = hop.power_db[hop.leg.senders.index(self._role)]
        start = hop.start - (plan.advance_for(hop) if self._role is Role.UE else 0)
        time = self._clock.time(start, self._frames_ahead)
        return Burst(time, burst.modulate(self._clock.frequency, power_db, whole, repairs))


def room_of(plan: Plan, hop: Hop) -> Room:
    return Room(
        int(ends_among(hop.leg.receivers)), hop.blocks, hop.entries, shape_of(plan, hop).block_bytes
    )
