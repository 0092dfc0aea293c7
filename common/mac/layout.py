"""Where each part of the frame lies, in samples of the base station's clock.

| beacon | sounding | requests | probes | slot | slot | ... | repeats of the beacon, if any |

A slot is a first phase, a guard, a second phase, and a gap in which the nodes turn around.
"""

import math

from common.config.schema import SPEED_OF_LIGHT_M_S, Config, UeSettings
from common.fec.blocks import CHECK_BYTES
from common.fec.codes import LDPC, Code, code_named
from common.link.seal import KEYED, UNKEYED
from common.link.wire import MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES
from common.mac.beacon import BRIEF_RATE, FRAME_NUMBERS, STURDY_RATE, beacon_shape
from common.mac.grants import MAX_SUBBANDS, GrantFormat
from common.mac.hops import Hop, Turn
from common.mac.plan import MAX_REPEATS, SECOND_PHASE, Leg, Role, Timing
from common.mac.requests import request_samples
from common.phy.numerology import numerology_of
from common.phy.parts import FORMATS_KEPT
from common.phy.waveform import FROM_BASESTATION, FROM_RELAY, FROM_UE, Signature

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
#: A beacon has room for so many small grants, beside those that fill its slots.
_SMALL_GRANTS = 2
#: A frame of fewer symbols keeps its head as short as it can.
_CRAMPED_SYMBOLS = 100
#: It can fill every subband of so many slots. Shorter slots are shared among fewer UEs.
_SHARED_SLOTS = 2
#: A UE's rates and subbands vary from grant to grant, and each brings a node two formats.
_FORMATS_A_UE, _MOST_FORMATS = 48, 512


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
        self.formats_kept = min(FORMATS_KEPT + _FORMATS_A_UE * len(config.ue), _MOST_FORMATS)
        self.routes = {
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
        range_samples = cell.max_range_m / SPEED_OF_LIGHT_M_S * rate
        self.search_samples = 2 * math.ceil(cell.max_pipeline_samples + range_samples)
        turnaround_samples = self.guard + 2 * range_samples
        self.turnaround_symbols = math.ceil(turnaround_samples / numerology.symbol_samples)
        #: The parts into which a slot's band can be cut.
        self.subbands = min(MAX_SUBBANDS, numerology.rows_per_symbol) if len(config.ue) > 1 else 1
        #: The slots that one grant lasts. A lone UE has them all, so one grant a frame will do.
        self.period_slots = 1 if len(config.ue) > 1 else self.slots
        self.grants = self._grant_format(len(config.ue))
        is_cramped = self.frame_samples < _CRAMPED_SYMBOLS * numerology.symbol_samples
        self.beacon_rate = BRIEF_RATE if self.subbands > 1 or is_cramped else STURDY_RATE
        self.beacon_shape = beacon_shape(self.grants, numerology, self.beacon_rate)
        self.has_probes = not is_cramped
        #: From a probe to the slots that are granted by it: the relay reports it, the base station
        #: writes a beacon, and the UE prepares its burst.
        csi_age_slots = self.lead_slots + 2 * self.horizon_slots + 2 * (self.slots // 2)
        self.csi_age_frames = csi_age_slots // self.slots
        self.beacon_samples = self.beacon_shape.burst_samples(1)
        self.beacon_start = margin
        self.beacon_stop = self.beacon_start + self.beacon_samples
        # A UE that has found the frame by a relay's repeat may run early by half the search.
        self.sounding_start = self.beacon_stop + max(self.guard, self.search_samples // 2) + margin
        self.sounding_stop = self.sounding_start + numerology.training_samples + self.search_samples
        self.request_start = self.sounding_stop + margin
        self.request_stop = self.request_start + request_samples(numerology, len(config.ue))
        self.probe_start = self.request_stop
        self.probe_stop = self.probe_start + self.has_probes * numerology.symbol_samples
        self.data_start = max(self.probe_stop + self.guard, self.sounding_stop + 2 * margin)
        self._sounders = list(config.nodes)[1:]
        frame_us = round(self.frame_seconds * 1e6)
        self.sounding_frames = max(len(self._sounders), -(-_SOUNDING_MICROSECONDS // frame_us))

        self._repeat_pitch = self.beacon_samples + self.guard + self.search_samples // 2
        self._repeats_stop = self.frame_samples - self._gap(self.search_samples)
        #: Repeats take at most half of the room for data.
        spare_samples = max(0, self._repeats_stop - self.data_start) // 2
        self.most_repeats = min(MAX_REPEATS, spare_samples // self._repeat_pitch)
        self.slot_samples = self.timing(0, 0, 0).slot_samples
        #: The most rows of any burst.
        self.max_rows = numerology.rows_within(1, self.slot_samples)

    def frames_in(self, seconds: float) -> int:
        return max(1, round(seconds / self.frame_seconds))

    def slots_in(self, seconds: float) -> int:
        return max(1, round(seconds / self.slot_seconds))

    def repeat_start(self, place: int) -> int:
        """The places count back from the end of the frame."""
        return self._repeats_stop - self.beacon_samples - place * self._repeat_pitch

    def timing(self, repeats: int, round_trip_samples: int, return_delay_samples: int) -> Timing:
        """With room for so many repeats, and for nodes that are no further apart."""
        stop = self.repeat_start(repeats - 1) if repeats else self.frame_samples
        slot_samples = max(1, (stop - self.data_start) // self.slots)
        silence = self.guard + self._gap(min(round_trip_samples, self.search_samples))
        symbols = max(1, (slot_samples - silence) // self.numerology.symbol_samples)
        return Timing(slot_samples, symbols, return_delay_samples)

    def start_of(self, turn: Turn, hop: Hop) -> int:
        """Its place in a frame's first slot."""
        start = turn.first_symbol(hop) * self.numerology.symbol_samples
        return self.data_start + start + self.guard * (hop.leg.phase == SECOND_PHASE)

    def _grant_format(self, ues: int) -> GrantFormat:
        """A beacon can name each slot twice, so that one may be lost. A relay that must prepare
        its repeat before it has heard the frame's own beacon needs more."""
        repeat_lag_frames = self.lead_slots // self.slots
        slots = max(2 * self.slots, (2 + repeat_lag_frames) * self.slots - 1)
        entries = periods = math.ceil(slots / self.period_slots)
        if ues > 1:
            shared = min(self.slots, _SHARED_SLOTS) * min(self.subbands, ues)
            entries = max(periods, shared) + _SMALL_GRANTS
        most_symbols = self.frame_samples // self.slots // self.numerology.symbol_samples
        return GrantFormat(entries, periods, self.subbands, most_symbols)

    def _gap(self, round_trip_samples: int) -> int:
        """The last burst of a slot arrives late, and a UE starts the next one early."""
        return round_trip_samples + max(self.guard, 2 * self.margin + 2)

    def sounder(self, frame: int) -> str | None:
        """The relay or UE whose turn it is to be measured."""
        turn = frame % FRAME_NUMBERS % self.sounding_frames
        return self._sounders[turn] if turn < len(self._sounders) else None


def code_for(config: Config, ue: UeSettings) -> Code:
    """`auto` is LDPC where all of a UE's rates are `auto`, and otherwise the paper's code."""
    is_adaptive = (ue.ma_mcs or config.cell.mcs, ue.bc_mcs or config.cell.mcs) == ("auto", "auto")
    return LDPC if config.cell.code == "auto" and is_adaptive else code_named(config.cell.code)
