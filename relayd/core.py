"""The relay: it decodes each uplink in its plans, and broadcasts the result a few frames later."""

from typing import Any, NamedTuple

from c_kernels.native import Samples
from c_kernels.ofdm import MARGIN
from common.config.plugins import failure
from common.config.schema import Config
from common.control.messages import Hop, Plan, Role
from common.link.blocks import ends_among, masks_of
from common.node.base import Span
from common.node.core import Annotation, SecondsUntil
from common.node.follower import Follower
from common.phy.beacon import FRAME_NUMBERS
from common.phy.layout import SENDERS, burst_samples, shape_of
from common.phy.transmitter import BurstTransmitter
from common.phy.waveform import COLLISION, FROM_RELAY
from common.radio.interface import Burst
from relayd.broadcast import Backlog
from relayd.cascade import Cascade, Decoded
from relayd.deadline import Deadline
from relayd.ledger import Ledger

#: The share of a frame that decoding leaves for encoding, and for the way to the radio.
_RESERVE_FRAMES = 0.4


class _Reception(NamedTuple):
    plan: Plan
    hop: Hop
    frame: int
    due: int
    decoded: Decoded


class Relay(Follower):
    def __init__(self, config: Config, name: str) -> None:
        super().__init__(config, name, measures=[ue.name for ue in config.ue])
        symbols = self._layout.max_symbols
        self._cascade = Cascade(symbols, self._on_plugin_failure)
        self._transmitters = [BurstTransmitter(FROM_RELAY, symbols) for _ in range(2)]
        self._backlog = Backlog(self._layout.lead_frames)
        self._ledger = Ledger()
        self._counters["hurried_blocks"] = 0
        self._expected: Plan | None = None
        self._receptions: list[_Reception] = []

    def step(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        self._receptions.clear()
        super().step(samples, seconds_until)

    def annotate(self) -> list[Annotation]:
        return [self._annotation(reception) for reception in self._receptions]

    def flush(self) -> None:
        if rows := self._ledger.take_rows():
            self._log("info", "decoded", rows=rows)

    def status(self) -> dict[str, Any]:
        return (
            super().status()
            | self._ledger.status(self._config.cell.stages)
            | {"stages": self._config.cell.stages}
        )

    def reset_counters(self) -> None:
        super().reset_counters()
        self._ledger.reset()

    def _stages(self) -> tuple[str, ...]:
        return self._cascade.running(self._config.cell.stages)

    def _on_plugin_failure(self, stage: str, error: BaseException) -> None:
        self._log("error", "plugin_failed", **failure("stage", stage, error))

    def _data_spans(self) -> tuple[Span, ...]:
        plan = self._expected = self._plan_for(0)
        if plan is None:
            return ()
        uplinks = plan.received_by(Role.RELAY)
        first, last = uplinks[0], uplinks[-1]
        stop = self._clock.offset(last.start) + burst_samples(plan, last)
        # Twice the margin: the frame's beacon will yet correct the clock.
        return ((self._clock.offset(first.start) - MARGIN, stop + 2 * MARGIN),)

    def _serve(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        if self._expected:
            reserve_seconds = _RESERVE_FRAMES * self._layout.frame_seconds
            duty = self._next_duty(self._expected)
            deadline = Deadline(lambda: seconds_until(duty) - reserve_seconds)
            for hop in self._expected.received_by(Role.RELAY):
                self._receive(samples, self._expected, hop, deadline)
        if plan := self._plan_for(self._layout.lead_frames):
            self._broadcast(plan)
        self._sound()

    def _forget(self) -> None:
        self._backlog.clear()

    def _next_duty(self, current: Plan) -> int:
        """When the next broadcast starts, or the next uplink ends, if that is sooner."""
        lead = self._layout.lead_frames
        plan = self._plan_for(lead) or current
        broadcast = self._clock.time(plan.sent_by(Role.RELAY)[0].start, lead)
        return min(broadcast, self._clock.time(current.sent_by(Role.RELAY)[0].start, 1))

    def _receive(self, samples: Samples, plan: Plan, hop: Hop, deadline: Deadline) -> None:
        frame, due, cell = self._clock.frame, self._clock.offset(hop.start), self._config.cell
        senders = SENDERS[hop.leg]
        decoded = self._cascade.receive(
            samples,
            due,
            senders,
            shape_of(plan, hop),
            masks_of(plan.epoch, frame),
            frequency=self._clock.frequency,
            stages=cell.stages,
            try_all=cell.try_all_stages,
            deadline=deadline,
        )
        if decoded is None:
            return
        self._receptions.append(_Reception(plan, hop, frame, due, decoded))
        self._backlog.add(plan, hop, frame, decoded)
        if all(decoded.arrivals):
            sent = ends_among(hop.leg.senders)
            failed = sum(ends != sent for ends in decoded.holds)
            out_of_time = failed if deadline.passed else 0
            self._meter.count(
                plan.number, plan.hops.index(hop), self._cascade.heard, failed, out_of_time
            )
            self._counters["hurried_blocks"] += out_of_time
        snrs = {
            s: found.snr_db for s, found in zip(senders, decoded.arrivals, strict=True) if found
        }
        basestation_db, ue_db = (snrs.get(sender) for sender in COLLISION)
        self._ledger.add(plan.ue, hop.mcs, (basestation_db, ue_db), decoded)
        if self._config.log.frames:
            self._log(
                "info",
                "burst",
                frame=frame % FRAME_NUMBERS,
                ue=plan.ue,
                mcs=hop.mcs,
                basestation_snr_db=basestation_db and round(basestation_db, 2),
                ue_snr_db=ue_db and round(ue_db, 2),
                decoded_by=decoded.outcomes,
            )

    def _broadcast(self, plan: Plan) -> None:
        clock, lead = self._clock, self._layout.lead_frames
        for hop, transmitter in zip(plan.sent_by(Role.RELAY), self._transmitters, strict=False):
            blocks = self._backlog.take(plan, hop, clock.frame + lead)
            if blocks is not None:
                burst = transmitter.prepare((FROM_RELAY,), shape_of(plan, hop))
                burst.blocks[:] = blocks
                samples = burst.modulate(clock.frequency, hop.power_db[0])
                self.outbox.bursts.append(Burst(clock.time(hop.start, lead), samples))

    def _annotation(self, reception: _Reception) -> Annotation:
        plan, hop, frame, due, decoded = reception
        fields = {
            "epoch": plan.epoch,
            "frame": frame % FRAME_NUMBERS,
            "ends": int(ends_among(hop.leg.senders)),
            "code": hop.code,
            "mcs": hop.mcs,
            "blocks": hop.blocks,
            "block_bytes": plan.block_bytes,
            "block_symbols": hop.block_symbols,
            "frequency": self._clock.frequency,
            "stages": self._stages(),
            "decoded_by": decoded.outcomes,
        }
        failed = any(outcome in ("partial", "failed") for outcome in decoded.outcomes)
        return Annotation(due, burst_samples(plan, hop), failed, fields)
