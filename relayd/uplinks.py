"""Decodes the hops that come to the relay, and keeps the accounts of what became of them."""

from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from c_kernels.native import Samples
from common.config.plugins import failure
from common.config.schema import CellSettings
from common.events import Event
from common.mac.beacon import FRAME_NUMBERS
from common.mac.blocks import ends_among, link_masks
from common.mac.layout import Layout
from common.mac.plan import Leg, Plan
from common.node.core import Annotation, Outbox
from common.node.duties import Receiving
from common.node.meter import Meter
from common.phy.clock import FrameClock
from relayd.cascade import Cascade, Decoded
from relayd.deadline import Deadline
from relayd.ledger import Ledger
from relayd.snapshot import snapshot
from relayd.stage_record import StageRecord


class Reception(Struct, frozen=True):
    """One burst that had blocks."""

    plan: Plan
    duty: Receiving
    slot: int
    due: int
    stages: tuple[str, ...]
    decoded: Decoded

    @property
    def snrs_db(self) -> tuple[float | None, float | None]:
        """The base station's, and the UE's."""
        arrivals, leg = self.decoded.arrivals, self.duty.hop.leg
        basestation = None if leg is Leg.UE_RELAY else arrivals[0]
        ue = None if leg is Leg.BS_RELAY else arrivals[-1]
        return basestation.snr_db if basestation else None, ue.snr_db if ue else None


class Uplinks:
    def __init__(self, layout: Layout, clock: FrameClock, meter: Meter, outbox: Outbox) -> None:
        self._cell_id, self._clock = layout.numerology.cell_id, clock
        self._meter, self._outbox = meter, outbox
        self._cascade = Cascade(layout.max_rows, self._on_plugin_failure, layout.formats_kept)
        self._stage_record = StageRecord()
        self.ledger = Ledger()
        #: Those of the current step.
        self.receptions: list[Reception] = []
        #: Colliding blocks that were lost because a stage had no time.
        self.hurried_blocks = 0

    def stages(self, cell: CellSettings) -> tuple[str, ...]:
        return self._cascade.running(cell.stages)

    def decode(
        self, samples: Samples, plan: Plan, duty: Receiving, cell: CellSettings, deadline: Deadline
    ) -> Decoded | None:
        hop, clock, slot = duty.hop, self._clock, self._clock.slot
        due = clock.offset_in(slot, duty.start, plan.timing.slot_samples)
        stages, rate = self.stages(cell), (plan.ue, hop.code, hop.mcs, hop.power_db)
        is_collision = hop.leg is Leg.COLLISION
        skips_hopeless = is_collision and cell.skip_hopeless_stages and not cell.try_all_stages
        if skips_hopeless:
            stages = self._stage_record.worth_running(rate, stages)
        decoded = self._cascade.receive(
            samples,
            due,
            duty.senders,
            duty.shape,
            link_masks(self._cell_id, plan.ue, plan.epoch, slot, duty.first_position),
            frequency=clock.frequency,
            stages=stages,
            try_all=cell.try_all_stages,
            deadline=deadline,
        )
        if decoded is None:
            return None
        if skips_hopeless:
            self._stage_record.learn(rate, stages, decoded.outcomes[: decoded.full_blocks])
        if all(decoded.arrivals):
            self._tally(plan, duty, decoded, out_of_time=is_collision and deadline.passed)
        if decoded.outcomes:
            self.receptions.append(reception := Reception(plan, duty, slot, due, stages, decoded))
            self.ledger.add(plan.ue, hop.mcs, reception.snrs_db, decoded)
        return decoded

    def snapshot(self, samples: Samples) -> dict[str, Any]:
        """Of the last reception, for the scope."""
        last = self.receptions[-1]
        ends, burst = (
            ends_among(last.duty.hop.leg.senders),
            samples[last.due :][: last.duty.samples],
        )
        return snapshot(self._cascade.heard, ends, last.decoded, burst)

    def annotation(self, reception: Reception) -> Annotation:
        plan, duty, slot, due, stages, decoded = astuple(reception)
        hop = duty.hop
        fields = {
            "cell_id": self._cell_id,
            "ue": plan.ue,
            "epoch": plan.epoch,
            "frame": slot % FRAME_NUMBERS,  # What the masks follow from, in every air format.
            "ends": int(ends_among(hop.leg.senders)),
            "code": hop.code,
            "mcs": hop.mcs,
            "blocks": hop.blocks,
            "block_bytes": hop.block_bytes,
            "block_symbols": hop.block_symbols,
            "control_symbols": hop.control_symbols,
            "control_bytes": duty.shape.control_bytes,
            "band": duty.shape.numerology.band,
            "first_position": duty.first_position,
            "frequency": self._clock.frequency,
            "stages": stages,
            "decoded_by": decoded.outcomes,
        }
        failed = any(outcome in ("partial", "failed") for outcome in decoded.outcomes)
        return Annotation(due, duty.samples, failed, fields)

    def _tally(self, plan: Plan, duty: Receiving, decoded: Decoded, *, out_of_time: bool) -> None:
        """For the base station's choice of rates."""
        sent, blocks = ends_among(duty.hop.leg.senders), decoded.full_blocks
        failed = blocks - decoded.holds[:blocks].count(sent)
        hurried = failed if out_of_time else 0
        burst = plan.number, duty.hop.leg, self._clock.slot, self._cascade.heard
        self._meter.count(*burst, blocks, failed, out_of_time=hurried)
        self.hurried_blocks += hurried

    def _on_plugin_failure(self, stage: str, error: BaseException) -> None:
        self._outbox.events.append(Event("error", "plugin_failed", failure("stage", stage, error)))
