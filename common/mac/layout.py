"""Where each part of the frame lies, in samples of the base station's clock.

| beacon | sounding | the plan's hops | repeats of the beacon, if any |
"""

import copy
import math
from functools import lru_cache

from c_kernels.ofdm import MARGIN, SYMBOL, TRAINING_SAMPLES
from common.config.schema import SPEED_OF_LIGHT_M_S, Config, UeSettings
from common.errors import UsageError
from common.fec.blocks import CHECK_BYTES
from common.fec.codes import CODES, LDPC, Code, code_named
from common.fec.mcs import parse_mcs
from common.link.seal import KEYED, UNKEYED
from common.link.wire import MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES
from common.mac.beacon import FRAME_NUMBERS, beacon_shape
from common.mac.blocks import MAX_BLOCKS, TAG_BYTES
from common.mac.control import ControlFormat
from common.mac.plan import MAX_REPEATS, Hop, Leg, Plan, Role
from common.phy.numerology import numerology_of
from common.phy.parts import FORMATS_KEPT
from common.phy.waveform import (
    FROM_BASESTATION,
    FROM_RELAY,
    FROM_UE,
    REPAIRS_A_BLOCK,
    Shape,
    Signature,
)

MIN_BLOCK_BYTES = MIN_PAYLOAD_BYTES + CHECK_BYTES
MAX_BLOCK_BYTES = MAX_PAYLOAD_BYTES + CHECK_BYTES
MAX_WINDOW = 4096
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
        self.numerology = numerology_of(config)
        self.frame_samples = config.frame_samples
        self.frame_seconds = self.frame_samples / rate
        #: What the link spends on each block, and the least block that it can use.
        self.seal_bytes, min_payload_bytes = KEYED if config.is_keyed else UNKEYED
        self.min_block_bytes = min_payload_bytes + CHECK_BYTES
        #: A relay sends this many frames after the one that it has just heard; an end node, which
        #: is still listening when that frame ends, one more.
        self.lead_frames = cell.lead_frames
        self.horizon_frames = cell.lead_frames + 1
        #: An end that has left its slot empty fills it this long before, and no more than so late.
        lead_ms_samples = round(cell.lead_ms * 1e-3 * rate)
        self.lead_samples = lead_ms_samples + (cell.lead_frames - 1) * self.frame_samples
        self.late_samples = lead_ms_samples // 2
        #: From a block's frame to that of its repair; and how long to wait where no feedback comes.
        self.round_trip_frames = 2 * self.horizon_frames
        self.patience_frames = 2 * self.round_trip_frames
        self.guard = max(MARGIN, math.ceil(cell.guard_us * 1e-6 * rate))
        #: How late a burst from a node that follows the beacon can seem: there and back, through
        #: the pipelines of two radios.
        self.search_samples = 2 * math.ceil(
            cell.max_pipeline_samples + cell.max_range_m / SPEED_OF_LIGHT_M_S * rate
        )
        #: A beacon names this many frames: as far as an end must see, and a relay's repeat ahead.
        self.beacon_plans = self.horizon_frames + self.lead_frames
        beacon_symbols = beacon_shape(self.beacon_plans).burst_samples(1) // SYMBOL
        self.beacon_start = MARGIN
        self.beacon_stop = self.beacon_start + beacon_symbols * SYMBOL
        self.sounding_start = self.beacon_stop + self.guard + MARGIN
        self.sounding_stop = self.sounding_start + TRAINING_SAMPLES + self.search_samples + MARGIN
        self.data_start = self.sounding_stop + self.guard + MARGIN
        self.data_stop = self.frame_samples - self.search_samples - self.guard - 2 * MARGIN
        self.max_symbols = max(0, self.data_stop - self.data_start) // SYMBOL
        self._repeat_samples = beacon_symbols * SYMBOL + self.guard + self.search_samples // 2
        self._first_repeat_start = self.data_stop - beacon_symbols * SYMBOL
        #: Repeats take at most half of the room for data.
        self.most_repeats = min(MAX_REPEATS, self.max_symbols * SYMBOL // 2 // self._repeat_samples)
        frame_us = round(cell.frame_ms * 1000)
        #: Each UE's plan may bring a node two more formats.
        self.formats_kept = FORMATS_KEPT + 2 * len(config.ue)
        self._sounders = list(config.nodes)[1:]
        self._routes = {
            (ue.name, relay)
            for ue in config.ue
            for relay in (None, *(r.name for r in config.relay))
        }
        self.sounding_frames = max(len(self._sounders), -(-_SOUNDING_MICROSECONDS // frame_us))

    def frames_in(self, seconds: float) -> int:
        return max(1, round(seconds / self.frame_seconds))

    def repeat_start(self, slot: int) -> int:
        """The slots count back from the end of the frame."""
        return self._first_repeat_start - slot * self._repeat_samples

    def with_repeats(self, slots: int) -> "Layout":
        """The same, with less room for data."""
        layout = copy.copy(self)
        layout.data_stop -= slots * self._repeat_samples
        return layout

    def sounder(self, frame: int) -> str | None:
        """The relay or UE whose turn it is to be measured."""
        turn = frame % FRAME_NUMBERS % self.sounding_frames
        return self._sounders[turn] if turn < len(self._sounders) else None

    def check(self, plan: Plan) -> None:
        """Raise UsageError unless a node can follow the plan without leaving its buffers."""
        if (plan.ue, plan.relay) not in self._routes:
            raise UsageError("it names a UE or a relay that this cell does not have")
        for advance in (plan.advance_samples, plan.direct_advance_samples):
            if (
                not -self.search_samples // 2 - 2 * MARGIN
                <= advance
                <= self.search_samples + MARGIN
            ):
                raise UsageError(f"an advance of {advance} samples is out of range")
        if plan.window > MAX_WINDOW:
            raise UsageError(f"a window of {plan.window} blocks is out of range")
        _check_legs(plan)
        free = self.data_start
        for hop in plan.hops:
            if not self.min_block_bytes <= hop.block_bytes <= MAX_BLOCK_BYTES:
                raise UsageError(f"blocks of {hop.block_bytes} bytes are out of range")
            _check_hop(plan, hop)
            if hop.start < free:
                raise UsageError("its hops overlap")
            free = hop.start + burst_samples(plan, hop)
        if free > self.data_stop:
            raise UsageError("it is longer than the frame")


def _check_legs(plan: Plan) -> None:
    legs = [hop.leg for hop in plan.hops]
    if legs != [leg for leg in Leg if leg in legs]:
        raise UsageError("its hops are out of order")
    if (
        len({bool(plan.relay), bool(plan.sent_by(Role.RELAY)), bool(plan.received_by(Role.RELAY))})
        > 1
    ):
        raise UsageError("a relay needs a name, a hop to receive and a hop to send")
    for end in (Role.BASESTATION, Role.UE):
        carrying = [hop for hop in plan.sent_by(end) if hop.blocks]
        ways = {(hop.leg.receivers, hop.block_bytes) for hop in carrying}
        sources = {hop.leg.senders for hop in plan.received_by(end)}
        if len(ways) != 1 or len(sources) != 1:
            raise UsageError("each end sends blocks of one size to one node, and receives from one")
        if plan.blocks_sent_by(end) > MAX_BLOCKS:
            raise UsageError("an end has too many blocks")


def _check_hop(plan: Plan, hop: Hop) -> None:
    if hop.code not in CODES:
        raise UsageError(f"there is no code {hop.code!r}")
    if len(hop.power_db) != len(hop.leg.senders) or max(hop.power_db) > 0:
        raise UsageError("each sender needs a power, of at most 0 dB")
    if hop.blocks > MAX_BLOCKS or not (hop.blocks or hop.leg.is_uplink):
        raise UsageError(f"a hop cannot have {hop.blocks} blocks")
    if hop.receipts and Role.RELAY not in hop.leg.senders:
        raise UsageError("only the relay gives receipts")
    if not hop.blocks <= hop.entries <= hop.blocks * REPAIRS_A_BLOCK:
        raise UsageError(f"a hop of {hop.blocks} blocks cannot have {hop.entries} entries")
    shape = shape_of(plan, hop)
    if any(part.coded_bits < 8 * part.block_bytes for part in (shape, shape.control_shape())):
        raise UsageError("a hop has too few symbols for its blocks")


def tag_bytes(leg: Leg) -> int:
    """Each block on its way to an end has a tag before it."""
    return 0 if leg.is_uplink else TAG_BYTES


@lru_cache(maxsize=1024)
def control_format(plan: Plan, hop: Hop) -> ControlFormat:
    own_blocks = max(plan.blocks_sent_by(role) for role in hop.leg.receivers)
    return ControlFormat(hop.leg, hop.entries, plan.window, hop.feedback, hop.receipts, own_blocks)


@lru_cache(maxsize=1024)
def shape_of(plan: Plan, hop: Hop) -> Shape:
    mcs = parse_mcs(hop.mcs, colliding=hop.leg is Leg.COLLISION)
    return Shape(
        mcs.bits_per_tone,
        hop.blocks,
        hop.block_bytes + tag_bytes(hop.leg),
        hop.block_symbols,
        CODES[hop.code],
        control_symbols=hop.control_symbols,
        control_bytes=control_format(plan, hop).size,
    )


@lru_cache(maxsize=1024)
def burst_samples(plan: Plan, hop: Hop) -> int:
    return shape_of(plan, hop).burst_samples(len(hop.leg.senders))


def code_for(config: Config, ue: UeSettings) -> Code:
    """`auto` is LDPC where all of a UE's rates are `auto`, and otherwise the paper's code."""
    is_adaptive = (ue.ma_mcs or config.cell.mcs, ue.bc_mcs or config.cell.mcs) == ("auto", "auto")
    return LDPC if config.cell.code == "auto" and is_adaptive else code_named(config.cell.code)
