"""Where each part of the frame lies, in samples of the base station's clock.

| beacon | sounding | requests | slot | slot | ... | repeats of the beacon, if any |

A slot holds one plan's hops, and then a gap in which the nodes turn around.
"""

import copy
import math
from functools import lru_cache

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
from common.mac.requests import request_samples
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
        self.numerology = numerology = numerology_of(config)
        self.margin = margin = numerology.margin
        self.frame_samples, self.slots = config.frame_samples, config.slots_per_frame
        self.frame_seconds, self.slot_seconds = self.frame_samples / rate, config.slot_seconds
        #: What the link spends on each block, and the least block that it can use.
        self.seal_bytes, min_payload_bytes = KEYED if config.is_keyed else UNKEYED
        self.min_block_bytes = min_payload_bytes + CHECK_BYTES
        #: Each UE's plan may bring a node two more formats.
        self.formats_kept = FORMATS_KEPT + 2 * len(config.ue)
        self._routes = {
            (ue.name, relay)
            for ue in config.ue
            for relay in (None, *(r.name for r in config.relay))
        }

        #: A relay sends this many slots after the one that it has just heard; an end node, which
        #: is still listening when that slot ends, one more.
        self.lead_slots = config.lead_slots
        self.horizon_slots = self.lead_slots + 1
        #: An end that has left its turn empty fills it this long before. It may wake so late, which
        #: leaves half of `lead_ms` for the work.
        lead_ms_samples = round(cell.lead_ms * 1e-3 * rate)
        further_samples = (self.lead_slots - 1) * self.frame_samples // self.slots
        self.lead_samples = lead_ms_samples + further_samples
        self.late_samples = lead_ms_samples // 2 + further_samples
        #: From a block's turn to that of its repair; and how long to wait where no feedback comes.
        self.round_trip_turns = 2 * self.horizon_slots
        self.patience_turns = 2 * self.round_trip_turns

        self.guard = max(margin, math.ceil(cell.guard_us * 1e-6 * rate))
        #: How late a burst from a node that follows the beacon can seem: there and back, through
        #: the pipelines of two radios.
        self.search_samples = 2 * math.ceil(
            cell.max_pipeline_samples + cell.max_range_m / SPEED_OF_LIGHT_M_S * rate
        )
        #: Each slot is granted in two beacons, so that one may be lost. A relay that must prepare
        #: its repeat before it has heard the frame's own beacon needs more.
        repeat_lag_frames = self.lead_slots // self.slots
        self.beacon_grants = max(2 * self.slots, (2 + repeat_lag_frames) * self.slots - 1)
        self.beacon_shape = beacon_shape(self.beacon_grants, numerology)
        self.beacon_samples = self.beacon_shape.burst_samples(1)
        self.beacon_start = margin
        self.beacon_stop = self.beacon_start + self.beacon_samples
        # A UE that has found the frame by a relay's repeat may run early by half the search.
        self.sounding_start = self.beacon_stop + max(self.guard, self.search_samples // 2) + margin
        self.sounding_stop = self.sounding_start + numerology.training_samples + self.search_samples
        self.request_start = self.sounding_stop + margin
        self.request_stop = self.request_start + request_samples(numerology, len(config.ue))
        self.data_start = self.request_stop + max(self.guard, 2 * margin)
        self._sounders = list(config.nodes)[1:]
        frame_us = round(self.frame_seconds * 1e6)
        self.sounding_frames = max(len(self._sounders), -(-_SOUNDING_MICROSECONDS // frame_us))

        self._repeat_pitch = self.beacon_samples + self.guard + self.search_samples // 2
        self._repeats_stop = self.frame_samples - self._gap(self.search_samples)
        #: Repeats take at most half of the room for data.
        spare_samples = max(0, self._repeats_stop - self.data_start) // 2
        self.most_repeats = min(MAX_REPEATS, spare_samples // self._repeat_pitch)
        self._variants: dict[tuple[int, int], Layout] = {}
        self._divide(0, self.search_samples)
        #: The most rows of any burst.
        self.max_rows = numerology.rows_within(1, self.slot_samples)

    def frames_in(self, seconds: float) -> int:
        return max(1, round(seconds / self.frame_seconds))

    def slots_in(self, seconds: float) -> int:
        return max(1, round(seconds / self.slot_seconds))

    def repeat_start(self, place: int) -> int:
        """The places count back from the end of the frame."""
        return self._repeats_stop - self.beacon_samples - place * self._repeat_pitch

    def variant(self, repeats: int, round_trip_samples: int) -> "Layout":
        """The same, with room for so many repeats, and for nodes that are no further apart."""
        key = repeats, min(round_trip_samples, self.search_samples)
        if key not in self._variants:
            self._variants[key] = copy.copy(self)
            self._variants[key]._divide(*key)
        return self._variants[key]

    def _divide(self, repeats: int, round_trip_samples: int) -> None:
        stop = self.repeat_start(repeats - 1) if repeats else self.frame_samples
        self.slot_samples = max(1, (stop - self.data_start) // self.slots)
        #: Of the first slot's hops.
        self.data_stop = self.data_start + self.slot_samples - self._gap(round_trip_samples)

    def _gap(self, round_trip_samples: int) -> int:
        """The last burst of a slot arrives late, and a UE starts the next one early."""
        return round_trip_samples + max(self.guard, 2 * self.margin + 2)

    def sounder(self, frame: int) -> str | None:
        """The relay or UE whose turn it is to be measured."""
        turn = frame % FRAME_NUMBERS % self.sounding_frames
        return self._sounders[turn] if turn < len(self._sounders) else None

    def check(self, plan: Plan) -> None:
        """Raise UsageError unless a node can follow the plan without leaving its buffers."""
        if (plan.ue, plan.relay) not in self._routes:
            raise UsageError("it names a UE or a relay that this cell does not have")
        if plan.numerology != self.numerology:
            raise UsageError("it is for another numerology")
        earliest = -self.search_samples // 2 - 2 * self.margin
        advances = plan.advance_samples, plan.direct_advance_samples, plan.relay_advance_samples
        for advance in advances:
            if not earliest <= advance <= self.search_samples + self.margin:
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
        if not free - self.data_start + self._gap(0) <= plan.slot_samples <= self.slot_samples:
            raise UsageError("it is longer than a slot")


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
    if hop.blocks > MAX_BLOCKS or not (hop.blocks or hop.leg.is_to_relay):
        raise UsageError(f"a hop cannot have {hop.blocks} blocks")
    if hop.receipts and (hop.leg.is_to_relay or not plan.relay):
        raise UsageError("receipts go only from a relay to the ends")
    if not hop.blocks <= hop.entries <= hop.blocks * REPAIRS_A_BLOCK:
        raise UsageError(f"a hop of {hop.blocks} blocks cannot have {hop.entries} entries")
    shape = shape_of(plan, hop)
    if any(part.coded_bits < 8 * part.block_bytes for part in (shape, shape.control_shape())):
        raise UsageError("a hop has too few symbols for its blocks")


def tag_bytes(leg: Leg) -> int:
    return TAG_BYTES if leg.is_tagged else 0


@lru_cache(maxsize=1024)
def control_format(plan: Plan, hop: Hop) -> ControlFormat:
    uplinks = plan.received_by(Role.RELAY)
    relayed = max(sum(up.blocks for up in uplinks if role in up.leg.senders) for role in Role)
    return ControlFormat(hop.leg, hop.entries, plan.window, hop.feedback, hop.receipts, relayed)


@lru_cache(maxsize=1024)
def shape_of(plan: Plan, hop: Hop) -> Shape:
    mcs = parse_mcs(hop.mcs, colliding=hop.leg is Leg.COLLISION)
    return Shape(
        mcs.bits_per_tone,
        hop.blocks,
        hop.block_bytes + tag_bytes(hop.leg),
        hop.block_symbols,
        CODES[hop.code],
        plan.numerology,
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
