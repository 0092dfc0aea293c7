"""Shares a slot's air time among the hops of a scheme.

The same bits cross every hop, so each lasts in inverse proportion to the rate at which it delivers
them. For PNC-B that is the paper's rho_MA = R_BC / (R_MA + R_BC).
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basestation.split import Split
from basestation.strategies import Scheme
from c_kernels.ofdm import DATA_TONES
from common.fec.mcs import Mcs
from common.mac.blocks import MAX_BLOCKS
from common.mac.control import ControlFormat
from common.mac.layout import MAX_BLOCK_BYTES, MAX_WINDOW, Layout, tag_bytes
from common.mac.plan import MAX_RECEIPTS, Hop, Leg, Role
from common.phy.waveform import REPAIRS_A_BLOCK

#: Beyond this many, blocks grow instead: each costs time in Python at every node.
_USUAL_MAX_BLOCKS = 16
#: Roughly what a block spends on its CRC and its headers, beside its seal.
_HEADER_BYTES = 13
#: A hop that delivers less than this share of its blocks is not steady, but fading.
_STEADY = 0.9
#: Another size of block drops those under repair, so it must carry this much more. Under fading
#: there are more of those, and symbols left over are not wasted but lower the code rate.
_RESIZING_GAIN, _RESIZING_GAIN_UNDER_FADING = 0.03, 0.12
#: Windows are whole steps, so that a small change of rate leaves the control fields as they are.
_WINDOW_STEP = 16
#: A control field gets this share of the bits a tone that its link can deliver, within bounds.
_CONTROL_SHARE, _LEAST_CONTROL_BITS, _MOST_CONTROL_BITS = 0.55, 0.1, 1.5


class HopRate(NamedTuple):
    leg: Leg
    mcs: Mcs
    power_db: tuple[float, ...]
    #: The blocks that it delivers for each that it sends, repairs included.
    delivery: float = 1.0
    control_bits: float = _MOST_CONTROL_BITS  # On each tone of its control field.


def control_bits_for(bits_per_tone: float) -> float:
    """The bits on each tone of a control field, on a link whose data gets so many across."""
    return min(
        max(round(_CONTROL_SHARE * bits_per_tone, 1), _LEAST_CONTROL_BITS), _MOST_CONTROL_BITS
    )


class Request(NamedTuple):
    """All that a timetable follows from. `rates` may hold legs that the split leaves unused."""

    layout: Layout
    scheme: Scheme
    split: Split
    rates: tuple[HopRate, ...]
    code: str
    usual_block_bytes: int

    @property
    def is_steady(self) -> bool:
        return all(rate.delivery >= _STEADY for rate in self.rates)


class Timetable(NamedTuple):
    hops: tuple[Hop, ...]
    window: int
    block_bytes: int  # Of the heavy direction.
    split: Split
    payload_bytes: float  # What a slot delivers in the heavy direction.


@lru_cache(maxsize=256)
def share_slot(request: Request, block_bytes_in_use: int | None = None) -> Timetable | None:
    """The hops that carry the most, or None if not one block fits."""
    slot = _Slot(request)
    usual = slot.usual_blocks()
    options = {
        slot.counts(blocks) for blocks in np.linspace(0.75 * usual, max(1.15 * usual, 1), 12)
    }
    sized = [(counts, slot.largest_block(counts)) for counts in sorted(options)]
    counts, size = max(sized, key=lambda option: slot.payload_bytes(*option))
    if size < request.layout.min_block_bytes:
        return None
    if block_bytes_in_use and 0.7 < block_bytes_in_use / size < 1.4:
        near = slot.delivered_blocks(counts) * size / block_bytes_in_use
        options = {slot.counts(blocks) for blocks in np.linspace(0.85 * near, 1.05 * near, 8)}
        fitting = [
            (c, block_bytes_in_use) for c in sorted(options) if slot.fits(c, block_bytes_in_use)
        ]
        gain = _RESIZING_GAIN if request.is_steady else _RESIZING_GAIN_UNDER_FADING
        kept = max(fitting, key=lambda option: slot.payload_bytes(*option), default=None)
        if kept and slot.payload_bytes(*kept) * (1 + gain) > slot.payload_bytes(counts, size):
            counts, size = kept
    return slot.timetable(counts, size)


@lru_cache(maxsize=1024)
def estimated_bytes(request: Request) -> float:
    return _Slot(request).estimate_bytes()


#: The blocks of each of a slot's hops, in order.
Counts = tuple[int, ...]


class _Slot:
    """The arithmetic of one request. Each hop's flow is a line in the heavy direction's blocks."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._layout, self._scheme, split, rates, _, usual_bytes = request
        self._overhead_bytes = _HEADER_BYTES + self._layout.seal_bytes
        # Blocks that are XORed must be of one size. Otherwise a light direction's can be small.
        is_coded = Leg.BROADCAST in self._scheme.legs
        self._light_blocks = min(
            math.ceil(split.light_bytes / usual_bytes),
            split.light_bytes // self._layout.min_block_bytes,
        )
        self._light_bytes = (
            None if is_coded or not split.light else split.light_bytes // self._light_blocks
        )
        near, far = self._flows(self._light_blocks + 1), self._flows(self._light_blocks + 2)
        used = [
            rate for rate in rates if far.get(rate.leg) or rate.leg is self._scheme.feedback_leg
        ]
        self.rates = sorted(used, key=lambda rate: list(Leg).index(rate.leg))
        self._legs = [rate.leg for rate in self.rates]
        self._slopes = [far.get(leg, 0) - near.get(leg, 0) for leg in self._legs]
        self._fixed = [
            near.get(leg, 0) - slope * (self._light_blocks + 1)
            for leg, slope in zip(self._legs, self._slopes, strict=True)
        ]
        self._with_feedback = _with_feedback(self._legs)
        self._receipts = _receipts(self.rates)
        gaps = sum(map(self._gap_after, self._legs[:-1]))
        self._room_samples = self._layout.data_stop - self._layout.data_start - gaps

    def estimate_bytes(self) -> float:
        """The heavy direction's payload a slot, as if hops could have fractions of blocks."""
        size = self._request.usual_block_bytes
        return self._blocks_that_fit(size) * (size - self._overhead_bytes)

    def usual_blocks(self) -> float:
        size = self._request.usual_block_bytes
        blocks = self._blocks_that_fit(size)
        return max(min(blocks, _USUAL_MAX_BLOCKS), 1.15 * blocks * size / MAX_BLOCK_BYTES)

    def counts(self, blocks: float) -> Counts:
        """For the heavy direction to deliver that many."""
        counts = []
        for rate, slope, fixed in zip(self.rates, self._slopes, self._fixed, strict=True):
            if slope:
                counts.append(max(1, math.ceil((slope * blocks + fixed) / rate.delivery - 1e-9)))
            elif rate.leg.is_to_relay:
                counts.append(round(fixed))
            else:
                counts.append(max(1, math.ceil(fixed / rate.delivery - 0.25)))
        return tuple([min(count, MAX_BLOCKS // 2) for count in counts])

    def delivered_blocks(self, counts: Counts) -> float:
        """The slowest of the heavy direction's hops decides."""
        hops = zip(counts, self.rates, self._slopes, self._fixed, strict=True)
        return min(
            (count * rate.delivery - fixed) / slope for count, rate, slope, fixed in hops if slope
        )

    def payload_bytes(self, counts: Counts, block_bytes: int) -> float:
        return self.delivered_blocks(counts) * (block_bytes - self._overhead_bytes)

    def fits(self, counts: Counts, block_bytes: int) -> bool:
        rows = self._block_rows(block_bytes)
        return self._length(counts, self._control_rows(counts), rows) <= self._room_samples

    def largest_block(self, counts: Counts) -> int:
        controls = self._control_rows(counts)
        return bisect_right(
            range(1, MAX_BLOCK_BYTES + 1),
            self._room_samples,
            key=lambda size: self._length(counts, controls, self._block_rows(size)),
        )

    def timetable(self, counts: Counts, block_bytes: int) -> Timetable:
        window, sizes = self._window(counts), self._sizes(block_bytes)
        controls, each = self._control_rows(counts), self._block_rows(block_bytes)
        self._spend_leftovers(counts, controls, each)
        hops, start = [], self._layout.data_start
        for index, samples in enumerate(self._hop_samples(counts, controls, each)):
            rate = self.rates[index]
            senders = len(rate.leg.senders)
            # Rows that would pad the last symbol make the control fields sturdier.
            rows = self._layout.numerology.rows_within(senders, samples)
            hop = Hop(
                leg=rate.leg,
                start=start,
                code=self._request.code,
                mcs=rate.mcs.name,
                power_db=rate.power_db,
                blocks=counts[index],
                entries=_entries(rate, counts[index]),
                block_bytes=sizes[index],
                block_symbols=each[index],
                control_symbols=(rows - counts[index] * each[index]) // senders,
                feedback=rate.leg in self._with_feedback,
                receipts=self._receipts[index],
            )
            hops.append(hop)
            start += samples + self._gap_after(rate.leg)
        payload_bytes = self.payload_bytes(counts, block_bytes)
        return Timetable(tuple(hops), window, block_bytes, self._request.split, payload_bytes)

    def _flows(self, heavy: float) -> dict[Leg, float]:
        light = self._request.split.light
        down = self._light_blocks if light is Role.BASESTATION else heavy
        up = self._light_blocks if light is Role.UE else heavy
        return self._scheme.flows(down, up)

    def _blocks_that_fit(self, block_bytes: int) -> float:
        """Twice over, because the control fields grow with the number of blocks."""
        blocks, sizes, numerology = 1.0, self._sizes(block_bytes), self._layout.numerology
        row_samples = numerology.symbol_samples / numerology.rows_per_symbol
        each = [
            row_samples * 8 * (size + tag_bytes(rate.leg)) / (DATA_TONES * rate.mcs.efficiency)
            for rate, size in zip(self.rates, sizes, strict=True)
        ]
        for _ in range(2):
            counts = self.counts(min(blocks, _USUAL_MAX_BLOCKS))
            fixed, slopes = [], []
            for index, control_rows in enumerate(self._control_rows(counts)):
                rate, slope = self.rates[index], self._slopes[index]
                senders = len(rate.leg.senders)
                rows = senders * control_rows + (numerology.rows_per_symbol - 1) / 2
                fixed_blocks = self._fixed[index] / rate.delivery if slope else counts[index]
                overhead = numerology.burst_samples(senders, 0) + rows * row_samples
                fixed.append(overhead + each[index] * fixed_blocks)
                slopes.append(each[index] * slope / rate.delivery)
            room = self._room_samples / 2 if self._scheme.equal_phases else self._room_samples
            phases = zip(self._phases(fixed), self._phases(slopes), strict=True)
            blocks = max(0.0, min((room - overhead) / slope for overhead, slope in phases))
        return blocks

    def _phases(self, values: list[float] | list[int]) -> list[float]:
        """The sum for the whole slot; or where the phases are equal, that for each."""
        if not self._scheme.equal_phases:
            return [sum(values)]
        uplinks = sum(
            [value for leg, value in zip(self._legs, values, strict=True) if leg.is_to_relay]
        )
        return [uplinks, sum(values) - uplinks]

    def _hop_samples(self, counts: Counts, controls: list[int], each: list[int]) -> list[int]:
        burst_samples = self._layout.numerology.burst_samples
        return [
            burst_samples(len(leg.senders), len(leg.senders) * control_rows + count * rows)
            for leg, count, control_rows, rows in zip(
                self._legs, counts, controls, each, strict=True
            )
        ]

    def _length(self, counts: Counts, controls: list[int], each: list[int]) -> int:
        phases = self._phases(self._hop_samples(counts, controls, each))
        return len(phases) * int(max(phases))

    def _spend_leftovers(self, counts: Counts, controls: list[int], each: list[int]) -> None:
        """On a lower code rate: for the shorter of two equal phases, or else for the hops that
        lose many blocks."""
        if self._scheme.equal_phases:
            room_samples, takers = self._length(counts, controls, each), list(range(len(counts)))
        else:
            room_samples = self._room_samples
            takers = [index for index, rate in enumerate(self.rates) if rate.delivery < _STEADY]
        takers = [index for index in takers if counts[index]]
        while takers:
            index = takers.pop(0)
            each[index] += 1
            if self._length(counts, controls, each) <= room_samples:
                takers.append(index)
            else:
                each[index] -= 1

    def _sizes(self, block_bytes: int) -> list[int]:
        return [
            block_bytes if slope else self._light_bytes or block_bytes for slope in self._slopes
        ]

    def _block_rows(self, block_bytes: int) -> list[int]:
        hops = zip(self.rates, self._sizes(block_bytes), strict=True)
        return [rate.mcs.symbols_for(size + tag_bytes(rate.leg)) for rate, size in hops]

    def _window(self, counts: Counts) -> int:
        """Room for the blocks of a few round trips, and of more where repairs are common."""
        repaired = [
            (count, rate)
            for count, rate in zip(counts, self.rates, strict=True)
            if rate.leg.has_harq
        ]
        blocks = max(
            sum(count * rate.delivery for count, rate in repaired if end in rate.leg.receivers)
            for end in (Role.BASESTATION, Role.UE)
        )
        trips = 2.5 if min(rate.delivery for _, rate in repaired) >= _STEADY else 6
        steps = math.ceil(blocks * trips * self._layout.round_trip_turns / _WINDOW_STEP)
        return min(steps * _WINDOW_STEP, MAX_WINDOW)

    def _control_rows(self, counts: Counts) -> list[int]:
        """The rows of each hop's control field, or of each sender's."""
        window, rows = self._window(counts), []
        uplinks = [(leg, n) for leg, n in zip(self._legs, counts, strict=True) if leg.is_to_relay]
        relayed = max(sum(n for leg, n in uplinks if role in leg.senders) for role in Role)
        for rate, count, receipts in zip(self.rates, counts, self._receipts, strict=True):
            leg, bits = rate.leg, rate.control_bits
            size = ControlFormat(
                leg=leg,
                entries=_entries(rate, count),
                window=window,
                has_feedback=leg in self._with_feedback,
                receipts=receipts,
                receipt_blocks=relayed,
            ).size
            rows.append(math.ceil(8 * size / (DATA_TONES * bits)))
        return rows

    def _gap_after(self, leg: Leg) -> int:
        """A UE sends early by different amounts to the base station and to the relay."""
        changes_advance = leg is Leg.UE_BS and Leg.UE_RELAY in self._legs
        return self._layout.guard + (self._layout.search_samples if changes_advance else 0)


def carried_bytes(request: Request, timetable: Timetable, deliveries: Mapping[Leg, float]) -> float:
    """What a timetable that was made for this scheme would carry now."""
    by_leg = {rate.leg: rate for rate in request.rates}
    rates = tuple(by_leg[hop.leg]._replace(delivery=deliveries[hop.leg]) for hop in timetable.hops)
    counts = tuple(hop.blocks for hop in timetable.hops)
    return _Slot(request._replace(rates=rates, split=timetable.split)).payload_bytes(
        counts, timetable.block_bytes
    )


def _entries(rate: HopRate, blocks: int) -> int:
    """Repairs share a block's place, so a header needs more entries than its hop has blocks."""
    if not rate.leg.has_harq:
        return blocks
    return min(blocks + 1 + round(2 * blocks * (1 - rate.delivery)), REPAIRS_A_BLOCK * blocks)


def _receipts(rates: list[HopRate]) -> list[int]:
    """The relay advises each end that sends to it once a turn, in its first hop to that end, or
    else through the far end. Where losses are common, so are lost receipts, and it repeats them."""
    carrying = [rate for rate in rates if rate.leg.is_to_relay]
    turns = MAX_RECEIPTS if any(rate.delivery < _STEADY for rate in carrying) else 1
    has_broadcast = any(rate.leg is Leg.BROADCAST for rate in rates)
    advising = (Leg.BROADCAST,) if has_broadcast else [leg for leg in Leg if not leg.is_to_relay]
    return [turns if carrying and rate.leg in advising else 0 for rate in rates]


def _with_feedback(legs: list[Leg]) -> set[Leg]:
    """An end answers in its first hop to the relay, or else in its direct hop. The relay passes an
    answer on where it is for the far end."""
    chosen = set()
    for end in (Role.BASESTATION, Role.UE):
        own = [leg for leg in legs if end in leg.senders]
        chosen.add(next((leg for leg in own if leg.is_to_relay), own[0]))
    relayed = [leg for leg in legs if Role.RELAY in leg.senders]
    if relayed and (Leg.BS_UE in legs or Leg.UE_BS in legs):
        chosen.add(relayed[0])
    return chosen
