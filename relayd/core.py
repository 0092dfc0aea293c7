"""The relay: it decodes each uplink in its plans, and broadcasts the result a few frames later."""

import math
from typing import Any, NamedTuple

from c_kernels.native import Samples
from c_kernels.ofdm import MARGIN
from common.config.schema import Config
from common.control.messages import Plan, Slot
from common.link.blocks import masks_of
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
from relayd.ledger import Ledger

#: The share of a frame that the joint stage leaves for encoding, and for the way to the radio.
_RESERVE_FRAMES = 0.4


class _Deadline:
    """Says whether a step as long as the longest so far still fits, with room to spare."""

    def __init__(self, seconds_until: SecondsUntil, time: int, reserve_seconds: float) -> None:
        self._seconds_until, self._time, self._reserve = seconds_until, time, reserve_seconds
        self._left, self._longest = seconds_until(time), 0.0
        self.passed = False

    def __call__(self) -> bool:
        if self._left == math.inf:
            return True
        left = self._seconds_until(self._time)
        self._left, self._longest = left, max(self._longest, self._left - left)
        self.passed = left <= self._reserve + self._longest
        return not self.passed


class _Reception(NamedTuple):
    plan: Plan
    slot: Slot
    frame: int
    due: int
    decoded: Decoded


class Relay(Follower):
    def __init__(self, config: Config, name: str) -> None:
        super().__init__(config, name, measures=[ue.name for ue in config.ue])
        symbols = self._layout.max_symbols
        self._cascade = Cascade(symbols)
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
        return super().status() | self._ledger.status() | {"stages": self._config.cell.stages}

    def reset_counters(self) -> None:
        super().reset_counters()
        self._ledger.reset()

    def _data_spans(self) -> tuple[Span, ...]:
        plan = self._expected = self._plan_for(0)
        if plan is None:
            return ()
        first, last = plan.uplinks[0], plan.uplinks[-1]
        stop = self._clock.offset(last.start) + burst_samples(plan, last)
        # Twice the margin: the frame's beacon will yet correct the clock.
        return ((self._clock.offset(first.start) - MARGIN, stop + 2 * MARGIN),)

    def _serve(self, samples: Samples, seconds_until: SecondsUntil) -> None:
        if self._expected:
            reserve_seconds = _RESERVE_FRAMES * self._layout.frame_seconds
            deadline = _Deadline(seconds_until, self._next_duty(self._expected), reserve_seconds)
            for slot in self._expected.uplinks:
                self._receive(samples, self._expected, slot, deadline)
        if plan := self._plan_for(self._layout.lead_frames):
            self._broadcast(plan)
        self._sound()

    def _forget(self) -> None:
        self._backlog.clear()

    def _next_duty(self, current: Plan) -> int:
        """When the next broadcast starts, or the next uplink ends, if that is sooner."""
        lead = self._layout.lead_frames
        plan = self._plan_for(lead) or current
        broadcast = self._clock.time(plan.downlinks[0].start, lead)
        return min(broadcast, self._clock.time(current.downlinks[0].start, 1))

    def _receive(self, samples: Samples, plan: Plan, slot: Slot, deadline: _Deadline) -> None:
        frame, due, cell = self._clock.frame, self._clock.offset(slot.start), self._config.cell
        senders = SENDERS[slot.ends]
        decoded = self._cascade.receive(
            samples,
            due,
            senders,
            shape_of(plan, slot),
            masks_of(plan.epoch, frame),
            frequency=self._clock.frequency,
            stages=cell.stages,
            try_all=cell.try_all_stages,
            has_time=deadline,
        )
        if decoded is None:
            return
        self._receptions.append(_Reception(plan, slot, frame, due, decoded))
        self._backlog.add(plan, slot, frame, decoded)
        if all(decoded.arrivals):
            failed = sum(ends != slot.ends for ends in decoded.holds)
            self._meter.count(plan.number, slot.ends, plan.blocks, failed, failed * deadline.passed)
            self._counters["hurried_blocks"] += failed * deadline.passed
        snrs = {
            s: found.snr_db for s, found in zip(senders, decoded.arrivals, strict=True) if found
        }
        basestation_db, ue_db = (snrs.get(sender) for sender in COLLISION)
        self._ledger.add(plan.ue, slot.mcs, (basestation_db, ue_db), decoded)
        if self._config.log.frames:
            self._log(
                "info",
                "burst",
                frame=frame % FRAME_NUMBERS,
                ue=plan.ue,
                mcs=slot.mcs,
                basestation_snr_db=basestation_db and round(basestation_db, 2),
                ue_snr_db=ue_db and round(ue_db, 2),
                decoded_by=decoded.outcomes,
            )

    def _broadcast(self, plan: Plan) -> None:
        clock, lead = self._clock, self._layout.lead_frames
        for slot, transmitter in zip(plan.downlinks, self._transmitters, strict=False):
            blocks = self._backlog.take(plan, slot, clock.frame + lead)
            if blocks is not None:
                burst = transmitter.prepare((FROM_RELAY,), shape_of(plan, slot))
                burst.blocks[:] = blocks
                samples = burst.modulate(clock.frequency)
                self.outbox.bursts.append(Burst(clock.time(slot.start, lead), samples))

    def _annotation(self, reception: _Reception) -> Annotation:
        plan, slot, frame, due, decoded = reception
        fields = {
            "epoch": plan.epoch,
            "frame": frame % FRAME_NUMBERS,
            "ends": slot.ends,
            "mcs": slot.mcs,
            "blocks": plan.blocks,
            "block_bytes": plan.block_bytes,
            "block_symbols": slot.block_symbols,
            "frequency": self._clock.frequency,
            "stages": self._config.cell.stages,
            "decoded_by": decoded.outcomes,
        }
        failed = any(outcome in ("partial", "failed") for outcome in decoded.outcomes)
        return Annotation(due, burst_samples(plan, slot), failed, fields)
