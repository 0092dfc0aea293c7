"""The relay: it decodes the uplinks of its turns, and broadcasts the result in a later slot."""

import math
from collections import defaultdict
from collections.abc import Collection
from functools import partial
from typing import Any

from c_kernels.native import Samples
from common.config.convert import suggest
from common.config.schema import BASESTATION, Config
from common.control.messages import Message, Repeat
from common.errors import UsageError
from common.mac.beacon import FRAME_NUMBERS, Beacon, BeaconWriter
from common.mac.channel_reports import pack_report
from common.mac.hops import Turn
from common.mac.plan import Role
from common.node.base import Span
from common.node.core import Annotation, Pump, SecondsUntil
from common.node.duties import Duties, duties_of
from common.node.fade_watch import FadeWatch
from common.node.follower import Follower
from common.node.hop_writer import HopWriter, mixed
from common.phy.waveform import REPEATED_BEACON
from common.radio.interface import Burst
from relayd.broadcast import Forwarder
from relayd.deadline import Deadline
from relayd.ledger import ROWS_PER_LINE
from relayd.uplinks import Reception, Uplinks

#: The share of a slot that decoding leaves for encoding, and for the way to the radio.
_RESERVE_SLOTS = 0.4
#: A relay that nothing has called on for this long is idle. The base station's reminders of the
#: plans in force come more often.
_ON_CALL_SECONDS = 3.0
#: It then hears a beacon this often, and otherwise wakes only for soundings.
_IDLE_BEACON_SECONDS = 0.05


class Relay(Follower):
    def __init__(self, config: Config, name: str) -> None:
        super().__init__(config, name, measures=[ue.name for ue in config.ue])
        layout = self._layout
        self._uplinks = Uplinks(layout, self._clock, self._meter, self.outbox)
        self._writer = HopWriter(Role.RELAY, layout, self._clock)
        self._forwarders: defaultdict[str, Forwarder] = defaultdict(
            lambda: Forwarder(self._clock.slot, layout)
        )
        self._number = [relay.name for relay in config.relay].index(name)
        self._repeats = BeaconWriter(layout.beacon_shape, layout.grants, REPEATED_BEACON)
        self._repeat: Repeat | None = None
        #: The numbers of the UEs whose requests it has yet to pass on, and how early to send.
        self._asking: dict[int, int] = {}
        #: By frame, those that it has lately passed on, or is about to.
        self._passed_on: dict[int, Collection[int]] = {}
        self._counters |= {"declined_blocks": 0}
        self._on_call_slots = layout.slots_in(_ON_CALL_SECONDS)
        self._idle_beacon_slots = layout.slots_in(_IDLE_BEACON_SECONDS)
        self._stay_on_call()  # The first choices of relay need all the beacons that there are.
        self._expected: list[Turn] = []
        self._fades = FadeWatch(layout, self._clock, self._ues)
        self._hears_probes, self._probed_until = False, 0
        #: By UE. An empty list waits for that UE's next slot with data.
        self._snapshots: dict[str, list[dict[str, Any]]] = {}

    def step(self, samples: Samples, seconds_until: SecondsUntil, pump: Pump) -> None:
        self._uplinks.receptions.clear()
        super().step(samples, seconds_until, pump)

    def annotate(self) -> list[Annotation]:
        return [self._uplinks.annotation(reception) for reception in self._uplinks.receptions]

    def snapshot(self, ue: str) -> list[dict[str, Any]]:
        """The bursts of the UE's first slot with data since the last call. Nothing is copied
        until someone calls, and then only one slot."""
        if ue not in (names := [entry.name for entry in self._config.ue]):
            raise UsageError(f"name a UE of this cell; {suggest(ue, names)}")
        bursts, self._snapshots[ue] = self._snapshots.get(ue, []), []
        return bursts

    def flush(self) -> None:
        rows = self._uplinks.ledger.take_rows()
        for first in range(0, len(rows), ROWS_PER_LINE):
            self._log("info", "decoded", rows=rows[first : first + ROWS_PER_LINE])

    def status(self) -> dict[str, Any]:
        return (
            super().status()
            | self._uplinks.ledger.status(self._config.cell.stages)
            | {"stages": self._config.cell.stages, "hurried_blocks": self._uplinks.hurried_blocks}
        )

    def reset_counters(self) -> None:
        super().reset_counters()
        self._uplinks.ledger.reset()
        self._uplinks.hurried_blocks = 0

    def on_message(self, sender: str, message: Message) -> None:
        self._stay_on_call()
        if isinstance(message, Repeat) and message.epoch == self._epoch:
            fits = message.place is not None and message.place < self._layout.most_repeats
            self._repeat = message if fits else None
            self._report()
        else:
            super().on_message(sender, message)

    @property
    def _repeat_place(self) -> int | None:
        """Like a plan, it outlasts a loss of sync: the base station may be unable to renew it."""
        return self._repeat.place if self._repeat and self._repeat.epoch == self._epoch else None

    @property
    def _is_idle(self) -> bool:
        return (
            self.slots_elapsed >= self._on_call_until
            and self._repeat_place is None
            and not self._turns
        )

    def _stay_on_call(self) -> None:
        self._on_call_until = self.slots_elapsed + self._on_call_slots

    def _own_fields(self) -> dict[str, Any]:
        return {
            "stages": self._uplinks.stages(self._config.cell),
            "repeat_place": self._repeat_place,
            "correlations": self._fades.correlations(),
        }

    def _duties(self, turn: Turn) -> Duties:
        return duties_of(turn, Role.RELAY, self._layout)

    def _spans(self, earliest: int) -> list[Span]:
        layout, clock, spans = self._layout, self._clock, []
        turns = self._expected = self._turns_in(0)
        if turns:
            uplinks = [duty for turn in turns for duty in self._duties(turn).receiving]
            start = min([duty.start for duty in uplinks])
            samples = max([duty.start + duty.samples for duty in uplinks]) - start
            first = clock.offset_in(clock.slot, start, turns[0].plan.timing.slot_samples)
            # Twice the margin: the frame's beacon may yet correct the clock.
            spans.append((first - layout.margin, first + samples + 2 * layout.margin))
        elif (ahead := self._turns_in(layout.lead_slots)) or self._has_more_to_send():
            spans.append(self._wake(earliest, ahead, at_end=False))
        if clock.index == 0 and (spans or not self._can_sleep_through_head()):
            self._hears_probes = self.slots_elapsed < self._probed_until
            head = self._head(with_requests=bool(self._plans), with_probes=self._hears_probes)
            spans.insert(0, head)
        return spans

    def _can_sleep_through_head(self) -> bool:
        return (
            self._is_idle
            and self.slots_elapsed - self._heard_at < self._idle_beacon_slots
            and self._layout.sounder(self._clock.frame) not in self._measures
        )

    def _is_to_repeat(self) -> bool:
        is_last = (self._clock.slot + self._layout.lead_slots + 1) % self._layout.slots == 0
        return is_last and self._repeat_place is not None

    def _has_more_to_send(self) -> bool:
        """Beside a plan's hops: a repeat of the beacon, a sounding, or requests to pass on."""
        if self._repeat and self._is_to_repeat():
            return True
        frame = self._frame_at_horizon()
        return frame is not None and (
            bool(self._asking) or self._layout.sounder(frame) == self.name
        )

    def _receive(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        if self._clock.index == 0 and len(self._ues) > 1:
            self._hear_requests(samples)
        if self._clock.index == 0 and self._hears_probes:
            self._fades.hear(samples, None if self._lacks_beacon else self._beacons.tone_snrs)
        for turn in self._expected:
            self._decode(samples, turn, seconds_until)

    def _decode(self, samples: Samples, turn: Turn, seconds_until: SecondsUntil) -> None:
        self._stay_on_call()
        plan, slot = turn.plan, self._clock.slot
        if plan.is_probing:
            self._probed_until = self._on_call_until
        forwarder = self._forwarders[plan.ue]
        deadline = Deadline(partial(self._seconds_to_decode, turn, seconds_until))
        wants_snapshot = self._snapshots.get(plan.ue) == []
        forwarder.begin_slot(slot)
        for duty in self._duties(turn).receiving:
            decoded = self._uplinks.decode(samples, plan, duty, self._config.cell, deadline)
            if decoded is None:
                continue
            self._counters["declined_blocks"] += forwarder.add(turn, duty.hop, slot, decoded)
            if decoded.outcomes and self._config.log.frames:
                self._log_burst(self._uplinks.receptions[-1])
            if decoded.outcomes and wants_snapshot:
                self._snapshots[plan.ue].append(
                    self._uplinks.snapshot(samples) | {"frame": self.frame}
                )

    def _hear_requests(self, samples: Samples) -> None:
        """Those of the UEs that it has served, unless it is sending at that moment.

        Another relay takes this one's tone for the UE's, and may pass it on in turn. That echo is
        ignored, or the two would go on asking for ever.
        """
        frame, layout = self._clock.frame, self._layout
        echoed_frame = frame - math.ceil(layout.horizon_slots / layout.slots)
        self._passed_on = {f: ues for f, ues in self._passed_on.items() if f >= echoed_frame}
        if not self._plans or frame in self._passed_on:
            return
        for number in set(self._asking_ues(samples)) - set(self._passed_on.get(echoed_frame, ())):
            plans = [plan for plan in self._plans.values() if plan.ue == self._ues[number]]
            if plans and plans[-1].epoch == self._epoch:
                self._asking[number] = plans[-1].relay_advance_samples

    def _send(self) -> None:
        layout, writer = self._layout, self._writer
        turns = self._turns_in(layout.lead_slots)
        if turns:
            writer.begin(self._clock.slot + layout.lead_slots, turns)
            for turn in turns:
                self._forwarders[turn.plan.ue].write(turn, writer, self._channel_report(turn))
            self.outbox.bursts += writer.finish()
        if self._repeat_place is not None and self._is_to_repeat():
            self._repeat_beacon(self._repeat_place)
        if (frame := self._frame_at_horizon()) is None:
            return
        head = self._sounding_in(frame)
        if self._asking:
            head.append(self._request_in(frame, self._asking, max(self._asking.values())))
            self._passed_on[frame], self._asking = self._asking, {}
        self.outbox.bursts += mixed(head, layout.guard)

    def _channel_report(self, turn: Turn) -> int:
        if not turn.plan.exchange.report_bits:
            return 0
        return pack_report(self._fades.offsets(BASESTATION), self._fades.offsets(turn.plan.ue))

    def _repeat_beacon(self, place: int) -> None:
        assert self._epoch is not None
        layout, clock = self._layout, self._clock
        frame = (clock.slot + layout.lead_slots) // layout.slots
        time = clock.time(layout.repeat_start(place), frame - clock.frame)
        # A plan that was made before this place was set aside has the first claim to it.
        if any(burst.time + len(burst.samples) > time for burst in self.outbox.bursts):
            return
        grants = self._grants_of_beacon(frame)
        beacon = Beacon(self._epoch, frame % FRAME_NUMBERS, grants, self._number, place)
        self.outbox.bursts.append(Burst(time, self._repeats.write(beacon, clock.frequency)))

    def _forget(self) -> None:
        self._forwarders.clear()
        self._passed_on.clear()

    def _seconds_to_decode(self, current: Turn, seconds_until: SecondsUntil) -> float:
        """Decoding must end before the next broadcast starts, or the next uplink ends."""
        clock, layout = self._clock, self._layout
        coming = [(1, current)]
        coming += [(layout.lead_slots, turn) for turn in self._turns_in(layout.lead_slots)]
        starts = [(ahead, self._duties(turn).sending[0]) for ahead, turn in coming]
        time = min([clock.time_in(clock.slot + n, d.start, d.slot_samples) for n, d in starts])
        return seconds_until(time) - _RESERVE_SLOTS * layout.slot_seconds

    def _log_burst(self, reception: Reception) -> None:
        basestation_db, ue_db = reception.snrs_db
        self._log(
            "info",
            "burst",
            frame=self.frame,
            ue=reception.plan.ue,
            mcs=reception.duty.hop.mcs,
            basestation_snr_db=basestation_db and round(basestation_db, 2),
            ue_snr_db=ue_db and round(ue_db, 2),
            decoded_by=reception.decoded.outcomes,
        )
