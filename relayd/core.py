"""The relay: it decodes each uplink in its plans, and broadcasts the result in a later slot."""

from collections import defaultdict, deque
from typing import Any, NamedTuple

from c_kernels.native import Samples
from common.config.convert import suggest
from common.config.plugins import failure
from common.config.schema import Config
from common.control.messages import Message, Repeat
from common.errors import UsageError
from common.mac.beacon import FRAME_NUMBERS, Beacon, BeaconWriter, repeated
from common.mac.blocks import ends_among, link_masks
from common.mac.layout import SENDERS, burst_samples, control_format, shape_of
from common.mac.plan import NO_PLAN, Hop, Leg, Plan, Role
from common.node.base import Span
from common.node.core import Annotation, Pump, SecondsUntil
from common.node.follower import Follower
from common.node.hop_writer import HopWriter
from common.node.meter import BlockCounts
from common.phy.waveform import COLLISION, REPEATED_BEACON
from common.radio.interface import Burst
from relayd.broadcast import Forwarder
from relayd.cascade import Cascade, Decoded
from relayd.deadline import Deadline
from relayd.ledger import ROWS_PER_LINE, Ledger
from relayd.snapshot import snapshot
from relayd.stage_record import StageRecord

#: The share of a slot that decoding leaves for encoding, and for the way to the radio.
_RESERVE_SLOTS = 0.4
#: A relay that nothing has called on for this long is idle. The base station's reminders of the
#: plans in force come more often.
_ON_CALL_SECONDS = 3.0
#: It then hears a beacon this often, and otherwise wakes only for soundings.
_IDLE_BEACON_SECONDS = 0.05


class _Reception(NamedTuple):
    plan: Plan
    hop: Hop
    frame: int
    due: int
    stages: tuple[str, ...]
    decoded: Decoded


class Relay(Follower):
    def __init__(self, config: Config, name: str) -> None:
        super().__init__(config, name, measures=[ue.name for ue in config.ue])
        layout = self._layout
        self._cascade = Cascade(layout.max_symbols, self._on_plugin_failure, layout.formats_kept)
        self._writer = HopWriter(Role.RELAY, layout, self._clock)
        self._forwarders: defaultdict[str, Forwarder] = defaultdict(
            lambda: Forwarder(self._clock.slot, layout)
        )
        self._number = [relay.name for relay in config.relay].index(name)
        self._repeats = BeaconWriter(layout.beacon_shape, REPEATED_BEACON)
        self._repeat: Repeat | None = None
        #: The numbers of the UEs whose requests it has yet to pass on, and how early to send.
        self._asking: dict[int, int] = {}
        self._passed_on_in: deque[int] = deque(maxlen=layout.horizon_slots + 1)
        self._stage_record = StageRecord()
        self._ledger = Ledger()
        self._counters |= {"hurried_blocks": 0, "declined_blocks": 0}
        self._stay_on_call()  # The first choices of relay need all the beacons that there are.
        self._expected: Plan | None = None
        self._receptions: list[_Reception] = []
        #: By UE. An empty list waits for that UE's next frame with data.
        self._snapshots: dict[str, list[dict[str, Any]]] = {}
        self._filling_snapshot: list[dict[str, Any]] | None = None

    def step(self, samples: Samples, seconds_until: SecondsUntil, pump: Pump) -> None:
        self._receptions.clear()
        super().step(samples, seconds_until, pump)

    def annotate(self) -> list[Annotation]:
        return [self._annotation(reception) for reception in self._receptions]

    def snapshot(self, ue: str) -> list[dict[str, Any]]:
        """The bursts of the UE's first frame with data since the last call. Nothing is copied
        until someone calls, and then only one frame."""
        if ue not in (names := [entry.name for entry in self._config.ue]):
            raise UsageError(f"name a UE of this cell; {suggest(ue, names)}")
        bursts, self._snapshots[ue] = self._snapshots.get(ue, []), []
        return bursts

    def flush(self) -> None:
        rows = self._ledger.take_rows()
        for first in range(0, len(rows), ROWS_PER_LINE):
            self._log("info", "decoded", rows=rows[first : first + ROWS_PER_LINE])

    def status(self) -> dict[str, Any]:
        return (
            super().status()
            | self._ledger.status(self._config.cell.stages)
            | {"stages": self._config.cell.stages}
        )

    def reset_counters(self) -> None:
        super().reset_counters()
        self._ledger.reset()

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
            and self._plans.keys().isdisjoint(self._grants.values())
        )

    def _stay_on_call(self) -> None:
        self._on_call_until = self.slots_elapsed + self._layout.slots_in(_ON_CALL_SECONDS)

    def _own_fields(self) -> dict[str, Any]:
        return {"stages": self._stages(), "repeat_place": self._repeat_place}

    def _stages(self) -> tuple[str, ...]:
        return self._cascade.running(self._config.cell.stages)

    def _on_plugin_failure(self, stage: str, error: BaseException) -> None:
        self._log("error", "plugin_failed", **failure("stage", stage, error))

    def _spans(self, earliest: int) -> list[Span]:
        layout, clock, spans = self._layout, self._clock, []
        plan = self._expected = self._plan_for(0)
        plan_ahead = self._plan_for(layout.lead_slots)
        if plan:
            uplinks = plan.received_by(Role.RELAY)
            first, last = (
                clock.offset_in(clock.slot, hop.start, plan.slot_samples)
                for hop in (uplinks[0], uplinks[-1])
            )
            # Twice the margin: the frame's beacon may yet correct the clock.
            stop = last + burst_samples(plan, uplinks[-1]) + 2 * layout.margin
            spans.append((first - layout.margin, stop))
        elif plan_ahead or self._is_to_sound() or self._is_to_repeat() or self._is_to_pass_on():
            spans.append(self._wake(earliest, plan_ahead, at_end=False))
        if clock.index == 0 and (spans or not self._can_sleep_through_head()):
            spans.insert(0, self._head(with_requests=bool(self._plans)))
        return spans

    def _can_sleep_through_head(self) -> bool:
        layout = self._layout
        return (
            self._is_idle
            and self.slots_elapsed - self._heard_at < layout.slots_in(_IDLE_BEACON_SECONDS)
            and layout.sounder(self._clock.frame) not in self._measures
        )

    def _is_to_repeat(self) -> bool:
        is_last = (self._clock.slot + self._layout.lead_slots + 1) % self._layout.slots == 0
        return is_last and self._repeat_place is not None

    def _is_to_pass_on(self) -> bool:
        return bool(self._asking) and self._frame_at_horizon() is not None

    def _receive(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        if self._clock.index == 0:
            self._hear_requests(samples)
        if self._expected:
            self._stay_on_call()
            reserve_seconds = _RESERVE_SLOTS * self._layout.slot_seconds
            duty = self._next_duty(self._expected)
            deadline = Deadline(lambda: seconds_until(duty) - reserve_seconds)
            self._forwarders[self._expected.ue].begin_slot(self._clock.slot)
            snapshots = self._snapshots.get(self._expected.ue)
            self._filling_snapshot = snapshots if snapshots == [] else None
            for hop in self._expected.received_by(Role.RELAY):
                self._decode(samples, self._expected, hop, deadline)

    def _hear_requests(self, samples: Samples) -> None:
        """Those of the UEs that it serves, unless it is sending at that moment."""
        if self._plans and self._clock.frame not in self._passed_on_in:
            for number in self._asking_ues(samples):
                plans = [plan for plan in self._plans.values() if plan.ue == self._ues[number]]
                if plans and plans[-1].epoch == self._epoch:
                    self._asking[number] = plans[-1].relay_advance_samples

    def _send(self) -> None:
        layout = self._layout
        self._writer.slot = self._clock.slot + layout.lead_slots
        if plan := self._plan_for(layout.lead_slots):
            self.outbox.bursts += self._forwarders[plan.ue].bursts(plan, self._writer)
        if self._repeat_place is not None and self._is_to_repeat():
            self._repeat_beacon(self._repeat_place)
        self._sound()
        if self._asking and (frame := self._frame_at_horizon()) is not None:
            self._send_requests(self._asking, frame, max(self._asking.values()))
            self._passed_on_in.append(frame)
            self._asking = {}

    def _repeat_beacon(self, place: int) -> None:
        assert self._epoch is not None
        layout, clock = self._layout, self._clock
        frame = self._writer.slot // layout.slots
        time = clock.time(layout.repeat_start(place), frame - clock.frame)
        # A plan that was made before this place was set aside has the first claim to it.
        if any(burst.time + len(burst.samples) > time for burst in self.outbox.bursts):
            return
        first = frame * layout.slots + layout.horizon_slots
        grants = [self._grants.get(first + n, NO_PLAN) for n in range(layout.beacon_grants)]
        beacon = Beacon(self._epoch, frame % FRAME_NUMBERS, tuple(grants))
        samples = self._repeats.write(repeated(beacon, self._number, place), clock.frequency)
        self.outbox.bursts.append(Burst(time, samples))

    def _forget(self) -> None:
        self._forwarders.clear()

    def _next_duty(self, current: Plan) -> int:
        """When the next broadcast starts, or the next uplink ends, if that is sooner."""
        clock, lead = self._clock, self._layout.lead_slots

        def broadcast_time(plan: Plan, slots_ahead: int) -> int:
            start = plan.sent_by(Role.RELAY)[0].start
            return clock.time_in(clock.slot + slots_ahead, start, plan.slot_samples)

        return min(
            broadcast_time(self._plan_for(lead) or current, lead), broadcast_time(current, 1)
        )

    def _decode(self, samples: Samples, plan: Plan, hop: Hop, deadline: Deadline) -> None:
        frame, cell = self._clock.slot, self._config.cell
        due = self._clock.offset_in(frame, hop.start, plan.slot_samples)
        senders = SENDERS[hop.leg]
        stages, rate = self._stages(), (plan.ue, hop.code, hop.mcs, hop.power_db)
        is_thrifty = (
            hop.leg is Leg.COLLISION and cell.skip_hopeless_stages and not cell.try_all_stages
        )
        if is_thrifty:
            stages = self._stage_record.worth_running(rate, stages)
        decoded = self._cascade.receive(
            samples,
            due,
            senders,
            shape_of(plan, hop),
            link_masks(
                self._layout.numerology.cell_id,
                plan.ue,
                plan.epoch,
                frame,
                plan.first_position(hop),
            ),
            frequency=self._clock.frequency,
            stages=stages,
            try_all=cell.try_all_stages,
            deadline=deadline,
        )
        if decoded is None:
            return
        if is_thrifty:
            self._stage_record.learn(rate, stages, decoded.outcomes[: decoded.full_blocks])
        forwarder = self._forwarders[plan.ue]
        self._counters["declined_blocks"] += forwarder.add(plan, hop, frame, decoded)
        if all(decoded.arrivals):
            self._tally(plan, hop, decoded, out_of_time=deadline.passed)
        if decoded.outcomes:
            self._receptions.append(_Reception(plan, hop, frame, due, stages, decoded))
            self._record(plan, hop, decoded)
            if self._filling_snapshot is not None:
                burst, ends = samples[due:][: burst_samples(plan, hop)], ends_among(hop.leg.senders)
                fields = snapshot(self._cascade.heard, ends, decoded, burst)
                self._filling_snapshot.append(fields | {"frame": self.frame})

    def _tally(self, plan: Plan, hop: Hop, decoded: Decoded, *, out_of_time: bool) -> None:
        """For the base station's choice of rates."""
        sent, blocks = ends_among(hop.leg.senders), decoded.full_blocks
        failed = blocks - decoded.holds[:blocks].count(sent)
        late = failed if out_of_time and hop.leg is Leg.COLLISION else 0
        counts = BlockCounts(blocks, failed, late)
        self._meter.count(plan.number, plan.hops.index(hop), self._cascade.heard, counts)
        self._counters["hurried_blocks"] += late

    def _record(self, plan: Plan, hop: Hop, decoded: Decoded) -> None:
        """For the counters and the log."""
        senders = SENDERS[hop.leg]
        snrs = {
            s: found.snr_db for s, found in zip(senders, decoded.arrivals, strict=True) if found
        }
        basestation_db, ue_db = (snrs.get(sender) for sender in COLLISION)
        self._ledger.add(plan.ue, hop.mcs, (basestation_db, ue_db), decoded)
        if self._config.log.frames:
            self._log(
                "info",
                "burst",
                frame=self.frame,
                ue=plan.ue,
                mcs=hop.mcs,
                basestation_snr_db=basestation_db and round(basestation_db, 2),
                ue_snr_db=ue_db and round(ue_db, 2),
                decoded_by=decoded.outcomes,
            )

    def _annotation(self, reception: _Reception) -> Annotation:
        plan, hop, frame, due, stages, decoded = reception
        fields = {
            "cell_id": self._layout.numerology.cell_id,
            "ue": plan.ue,
            "epoch": plan.epoch,
            "frame": frame % FRAME_NUMBERS,
            "ends": int(ends_among(hop.leg.senders)),
            "code": hop.code,
            "mcs": hop.mcs,
            "blocks": hop.blocks,
            "block_bytes": hop.block_bytes,
            "block_symbols": hop.block_symbols,
            "control_symbols": hop.control_symbols,
            "control_bytes": control_format(plan, hop).size,
            "first_position": plan.first_position(hop),
            "frequency": self._clock.frequency,
            "stages": stages,
            "decoded_by": decoded.outcomes,
        }
        failed = any(outcome in ("partial", "failed") for outcome in decoded.outcomes)
        return Annotation(due, burst_samples(plan, hop), failed, fields)
