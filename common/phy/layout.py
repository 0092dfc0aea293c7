"""Where each part of the frame lies, in samples of the base station's clock.

| beacon | sounding | the plan's hops |
"""

import math
from functools import lru_cache

from c_kernels.ofdm import MARGIN, SYMBOL, TRAINING_SAMPLES
from common.config.schema import Config
from common.control.messages import Hop, Leg, Plan, Role
from common.errors import UsageError
from common.fec.blocks import CHECK_BYTES
from common.fec.codes import CODES
from common.link.blocks import MAX_BLOCKS, TAG_BYTES
from common.link.wire import MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES
from common.link_model import SPEED_OF_LIGHT_M_S
from common.phy.beacon import FRAME_NUMBERS, beacon_shape
from common.phy.mcs import parse_mcs
from common.phy.waveform import FROM_BASESTATION, FROM_RELAY, FROM_UE, Shape, Signature

MIN_BLOCK_BYTES = MIN_PAYLOAD_BYTES + CHECK_BYTES
MAX_BLOCK_BYTES = MAX_PAYLOAD_BYTES + CHECK_BYTES
SIGNATURES = {Role.BASESTATION: FROM_BASESTATION, Role.RELAY: FROM_RELAY, Role.UE: FROM_UE}
#: Those of each leg's senders, in the order in which they train.
SENDERS: dict[Leg, tuple[Signature, ...]] = {
    leg: tuple(SIGNATURES[role] for role in leg.senders) for leg in Leg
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
        if not MIN_BLOCK_BYTES <= plan.block_bytes <= MAX_BLOCK_BYTES:
            raise UsageError(f"blocks of {plan.block_bytes} bytes are out of range")
        if not -MARGIN <= plan.advance_samples <= self.search_samples + MARGIN:
            raise UsageError(f"an advance of {plan.advance_samples} samples is out of range")
        for end in (Role.BASESTATION, Role.UE):
            if len(plan.sent_by(end)) != 1 or len(plan.received_by(end)) != 1:
                raise UsageError("each end needs one hop to send and one to receive")
        free = self.data_start
        for hop in plan.hops:
            _check_hop(plan, hop)
            if hop.start < free:
                raise UsageError("its hops overlap")
            free = hop.start + burst_samples(plan, hop)
        if free > self.data_stop:
            raise UsageError("it is longer than the frame")


def _check_hop(plan: Plan, hop: Hop) -> None:
    if hop.code not in CODES:
        raise UsageError(f"there is no code {hop.code!r}")
    if len(hop.power_db) != len(hop.leg.senders) or max(hop.power_db) > 0:
        raise UsageError("each sender needs a power, of at most 0 dB")
    shape = shape_of(plan, hop)
    if hop.blocks > MAX_BLOCKS or shape.coded_bits < 8 * shape.block_bytes:
        raise UsageError("a hop has too many blocks, or too few symbols for them")


def tag_bytes(leg: Leg) -> int:
    """The relay puts a tag before each block."""
    return TAG_BYTES if Role.RELAY in leg.senders else 0


@lru_cache(maxsize=1024)
def shape_of(plan: Plan, hop: Hop) -> Shape:
    mcs = parse_mcs(hop.mcs, colliding=hop.leg is Leg.COLLISION)
    block_bytes = plan.block_bytes + tag_bytes(hop.leg)
    return Shape(mcs.bits_per_tone, hop.blocks, block_bytes, hop.block_symbols, CODES[hop.code])


@lru_cache(maxsize=1024)
def burst_samples(plan: Plan, hop: Hop) -> int:
    return shape_of(plan, hop).burst_symbols(len(hop.leg.senders)) * SYMBOL
