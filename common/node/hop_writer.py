"""From a hop of a plan, with its blocks and control field, to a burst at the right time."""

from collections import defaultdict

import numpy as np

from common.fec.codes import VERSIONS
from common.mac.blocks import masks_of
from common.mac.control import Control
from common.mac.layout import SIGNATURES, Layout
from common.mac.plan import Leg, Role
from common.node.duties import Sending
from common.phy.clock import FrameClock
from common.phy.transmitter import BurstTransmitter
from common.radio.interface import Burst


class HopWriter:
    def __init__(self, role: Role, layout: Layout, clock: FrameClock) -> None:
        self._clock = clock
        #: The one that is being written.
        self.frame = 0
        # A frame's bursts are all queued together, so each leg needs memory of its own.
        self._transmitters: defaultdict[Leg, BurstTransmitter] = defaultdict(
            lambda: BurstTransmitter(SIGNATURES[role], layout.max_symbols, layout.formats_kept)
        )

    def write(self, duty: Sending, epoch: int, blocks: bytes, control: Control) -> Burst:
        """`blocks` holds one for each that `control` counts, end to end."""
        burst = self._transmitters[duty.hop.leg].prepare(duty.senders, duty.shape)
        size, whole, repairs = duty.shape.block_bytes, control.used, []
        if control.header and any(transmissions := control.header.transmissions):
            whole = transmissions.count(0)
            rows = np.frombuffer(blocks, np.uint8).reshape(-1, size)
            repairs = [(rows[i], transmissions[i] % VERSIONS) for i in range(whole, len(rows))]
        if whole:
            burst.blocks.data.cast("B")[: whole * size] = blocks[: whole * size]
        burst.set_control(duty.control.pack(control), masks_of(epoch, self.frame).control)
        time = self._clock.time(duty.start, self.frame - self._clock.frame)
        return Burst(time, burst.modulate(self._clock.frequency, duty.power_db, whole, repairs))
