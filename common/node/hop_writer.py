"""From a hop of a plan, with its blocks and control field, to a burst at the right time."""

from collections import defaultdict

from common.mac.blocks import Masks, link_masks
from common.mac.layout import SIGNATURES, Layout
from common.mac.plan import Leg, Plan, Role
from common.node.duties import Sending
from common.phy.clock import FrameClock
from common.phy.transmitter import BurstTransmitter
from common.radio.interface import Burst


class HopWriter:
    def __init__(self, role: Role, layout: Layout, clock: FrameClock) -> None:
        self._clock, self._cell_id = clock, layout.numerology.cell_id
        #: The one that is being written.
        self.slot = 0
        # A slot's bursts are all queued together, so each leg needs memory of its own.
        self._transmitters: defaultdict[Leg, BurstTransmitter] = defaultdict(
            lambda: BurstTransmitter(SIGNATURES[role], layout.max_rows, layout.formats_kept)
        )

    def masks(self, plan: Plan) -> Masks:
        """Of what is being written."""
        return link_masks(self._cell_id, plan.ue, plan.epoch, self.slot)

    def write(
        self, duty: Sending, masks: Masks, field: bytes, blocks: bytes, transmissions: bytes = b""
    ) -> Burst:
        """The arguments are as for `Outgoing.send`."""
        clock = self._clock
        burst = self._transmitters[duty.hop.leg].prepare(duty.senders, duty.shape)
        samples = burst.send(masks, field, blocks, transmissions, clock.frequency, duty.power_db)
        return Burst(clock.time_in(self.slot, duty.start, duty.slot_samples), samples)
