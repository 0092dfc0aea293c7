"""From a slot's hops, with their blocks and control fields, to bursts at the right time."""

import numpy as np

from common.mac.blocks import Masks, link_masks
from common.mac.hops import Turn, power_share_db
from common.mac.layout import SIGNATURES, Layout
from common.mac.plan import Plan, Role
from common.node.duties import Sending
from common.phy.clock import FrameClock
from common.phy.transmitter import BurstTransmitter
from common.radio.interface import Burst


class HopWriter:
    def __init__(self, role: Role, layout: Layout, clock: FrameClock) -> None:
        self._clock, self._cell_id, self._guard = clock, layout.numerology.cell_id, layout.guard
        self._transmitter = BurstTransmitter(SIGNATURES[role], layout.max_rows, layout.formats_kept)
        self._written: list[Burst] = []
        self._share_db = 0.0
        #: The one that is being written.
        self.slot = 0

    def begin(self, slot: int, turns: list[Turn]) -> None:
        self.slot, self._share_db = slot, power_share_db(turns)

    def masks(self, plan: Plan) -> Masks:
        """Of what is being written."""
        return link_masks(self._cell_id, plan.ue, plan.epoch, self.slot)

    def write(
        self, duty: Sending, masks: Masks, field: bytes, blocks: bytes, transmissions: bytes = b""
    ) -> None:
        """The arguments are as for `Outgoing.send`."""
        clock, written = self._clock, self._written
        if written:  # The transmitter's memory is about to be reused.
            written[-1] = Burst(written[-1].time, written[-1].samples.copy())
        burst = self._transmitter.prepare(duty.senders, duty.shape)
        power_db = duty.power_db + self._share_db
        samples = burst.send(masks, field, blocks, transmissions, clock.frequency, power_db)
        written.append(Burst(clock.time_in(self.slot, duty.start, duty.slot_samples), samples))

    def finish(self) -> list[Burst]:
        written, self._written = self._written, []
        return mixed(written, self._guard)


def mixed(bursts: list[Burst], guard: int) -> list[Burst]:
    """In order of time. A radio sends one burst at a time, and needs a guard between two, so those
    that are closer are added up as one."""
    if len(bursts) < 2:
        return bursts
    groups: list[list[Burst]] = []
    stops: list[int] = []
    for burst in sorted(bursts, key=lambda burst: burst.time):
        stop = burst.time + len(burst.samples)
        if groups and burst.time < stops[-1] + guard - 1:
            groups[-1].append(burst)
            stops[-1] = max(stops[-1], stop)
        else:
            groups.append([burst])
            stops.append(stop)
    return [_sum(group, stop) for group, stop in zip(groups, stops, strict=True)]


def _sum(bursts: list[Burst], stop: int) -> Burst:
    if len(bursts) == 1:
        return bursts[0]
    start = bursts[0].time
    total = np.zeros(stop - start, np.complex64)
    for time, samples in bursts:
        total[time - start :][: len(samples)] += samples
    return Burst(start, total)
