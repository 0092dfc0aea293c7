"""Where each part of the frame lies, in samples of the base station's clock.

| beacon | sounding | uplinks: to the relay | downlinks: from the relay |
"""

import math
from functools import lru_cache

from c_kernels.ofdm import MARGIN, SYMBOL, TRAINING_SAMPLES
from common.config.schema import Config
from common.control.messages import Plan, Slot
from common.errors import UsageError
from common.fec.blocks import CHECK_BYTES
from common.link.blocks import MAX_BLOCKS, TAG_BYTES, Ends
from common.link.wire import MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES
from common.link_model import SPEED_OF_LIGHT_M_S
from common.phy.beacon import FRAME_NUMBERS, beacon_shape
from common.phy.mcs import parse_mcs
from common.phy.waveform import COLLISION, FROM_BASESTATION, FROM_UE, Shape, Signature

MIN_BLOCK_BYTES = MIN_PAYLOAD_BYTES + CHECK_BYTES
MAX_BLOCK_BYTES = MAX_PAYLOAD_BYTES + CHECK_BYTES
#: Who sends in an uplink slot, by its `ends`.
SENDERS: dict[int, tuple[Signature, ...]] = {
    Ends.BASESTATION: (FROM_BASESTATION,),
    Ends.UE: (FROM_UE,),
    Ends.BOTH: COLLISION,
}
#: A node sounds at most this often. More would cost time and teach nothing.
_SOUNDING_MICROSECONDS = 80_000


class Layout:
    def __init__(self, config: Config) -> None:
        cell, rate = config.cell, config.sample_rate
        self.frame_samples = config.frame_samples
        self.frame_seconds = self.frame_samples / rate
        #: A relay sends this many frames after the one that it has just heard; an end node, which
        #: is still listening when that frame ends, one more.
        self.lead_frames = cell.lead_frames
        self.horizon_frames = cell.lead_frames + 1
        self.guard = max(MARGIN, math.ceil(cell.guard_us * 1e-6 * rate))
        #: How late a burst from a node that follows the beacon can seem: there and back, through
        #: the pipelines of two radios.
        self.search_samples = 2 * math.ceil(
            cell.max_pipeline_samples + cell.max_range_m / SPEED_OF_LIGHT_M_S * rate
        )
        beacon_symbols = beacon_shape(self.horizon_frames).burst_symbols(1)
        self.beacon_start = MARGIN
        self.beacon_stop = self.beacon_start + beacon_symbols * SYMBOL
        self.sounding_start = self.beacon_stop + self.guard + MARGIN
        self.sounding_stop = self.sounding_start + TRAINING_SAMPLES + self.search_samples + MARGIN
        self.data_start = self.sounding_stop + self.guard + MARGIN
        self.data_stop = self.frame_samples - self.search_samples - self.guard - 2 * MARGIN
        self.max_symbols = max(0, self.data_stop - self.data_start) // SYMBOL
        frame_us = round(cell.frame_ms * 1000)
        self._sounders = list(config.nodes)[1:]
        self._routes = {(ue.name, relay.name) for ue in config.ue for relay in config.relay}
        self.sounding_frames = max(len(self._sounders), -(-_SOUNDING_MICROSECONDS // frame_us))

    def frames_in(self, seconds: float) -> int:
        return max(1, round(seconds / self.frame_seconds))

    def sounder(self, frame: int) -> str | None:
        """The relay or UE whose turn it is to be measured."""
        turn = frame % FRAME_NUMBERS % self.sounding_frames
        return self._sounders[turn] if turn < len(self._sounders) else None

    def check(self, plan: Plan) -> None:
        """Raise UsageError unless a node can follow the plan without leaving its buffers."""
        if (plan.ue, plan.relay) not in self._routes:
            raise UsageError("it names a UE or a relay that this cell does not have")
        if not MIN_BLOCK_BYTES <= plan.block_bytes <= MAX_BLOCK_BYTES or plan.blocks > MAX_BLOCKS:
            raise UsageError(f"{plan.blocks} blocks of {plan.block_bytes} bytes are out of range")
        if not -MARGIN <= plan.advance_samples <= self.search_samples + MARGIN:
            raise UsageError(f"an advance of {plan.advance_samples} samples is out of range")
        for slots in (plan.uplinks, plan.downlinks):
            if sorted(slot.ends for slot in slots) not in ([3], [1, 2]):
                raise UsageError("each end needs exactly one uplink and one downlink")
        free = self.data_start
        for slot in (*plan.uplinks, *plan.downlinks):
            shape = shape_of(plan, slot)
            if slot.start < free or shape.coded_bits < 8 * shape.block_bytes:
                raise UsageError("its slots overlap or are too small for their blocks")
            free = slot.start + burst_samples(plan, slot)
        if free > self.data_stop:
            raise UsageError("it is longer than the frame")


@lru_cache(maxsize=1024)
def shape_of(plan: Plan, slot: Slot) -> Shape:
    uplink = slot in plan.uplinks
    mcs = parse_mcs(slot.mcs, colliding=uplink and slot.ends == Ends.BOTH)
    block_bytes = plan.block_bytes + (0 if uplink else TAG_BYTES)
    return Shape(mcs.bits_per_tone, plan.blocks, block_bytes, slot.block_symbols)


@lru_cache(maxsize=1024)
def burst_samples(plan: Plan, slot: Slot) -> int:
    senders = len(SENDERS[slot.ends]) if slot in plan.uplinks else 1
    return shape_of(plan, slot).burst_symbols(senders) * SYMBOL
