"""What one UE's hops through one relay have met, and so what each would deliver at any rate."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from basestation import power
from basestation.adaptation import NO_SHIFT, TYPICAL, HopRecord, JointTrust, Sent, report_weight
from basestation.fades import Fades, modelled_moments
from basestation.offsets import GRID_DB, Offsets, moment_shifts, offsets_db
from basestation.plan_inputs import PlanInputs, expected_snrs_db, lone_power
from basestation.plugin_credit import PluginCredit
from basestation.rate_table import as_sent
from basestation.thresholds import Ladder, collision_ladder, lone_ladder
from common.catalog import DEFAULT_STAGES
from common.control.messages import Tally
from common.link_model import Floats
from common.mac.channel_reports import STEP_DB
from common.mac.grants import MAX_SUBBANDS, Band
from common.mac.hops import Hop, Turn
from common.mac.plan import Leg, Role
from common.phy.moments import GAP
from common.phy.waveform import REPAIRS_A_BLOCK

#: A subband's bias moves by this share of each moment's surprise, and is forgotten in this long.
_BIAS_GAIN, _BIAS_SECONDS = 0.02, 5.0
#: Of the last grants, so many are kept, and so many of those stand for them all.
_GRANTS_KEPT, _GRANTS_SAMPLED = 160, 20


class Granted(NamedTuple):
    """A turn, with the offsets for which its rates were chosen."""

    turn: Turn
    offsets: Offsets
    expected_bytes: float


@dataclass
class Surroundings:
    """What all of a UE's routes share."""

    fades: Fades = Fades()  # noqa: RUF009


class RouteRecords:
    def __init__(self, surroundings: Surroundings) -> None:
        self._surroundings = surroundings
        self._own_fades: Fades | None = None
        self._records: defaultdict[tuple[str, Leg, Role], HopRecord] = defaultdict(HopRecord)
        #: The powers of a collision, and the mean SNRs that it then has.
        self.power_db: tuple[float, ...] = power.FULL_POWER
        self._colliding_db = [0.0, 0.0]
        self._stages: tuple[str, ...] = DEFAULT_STAGES
        self._joint, self._credit = JointTrust(), PluginCredit(has_plugin=False)
        #: By phase and subband: how much better than foreseen it has been. The probes show a
        #: link's fades, but not the neighbouring cells that send during the slots.
        self._bias_db = np.zeros((2, MAX_SUBBANDS))
        self._granted: deque[tuple[int, Offsets]] = deque(maxlen=_GRANTS_KEPT)  # By their parts.
        #: For each leg and receiver whose last report had no good block: its rate and mean SNR.
        self.failing: dict[tuple[Leg, Role], tuple[str, float]] = {}

    @property
    def backoff_db(self) -> float:
        """The radio's thread reads this, while the planner's may be adding a record."""
        records = list(self._records.values())
        return max([0.0, *(float(record.trim_db.max()) for record in records)])

    @property
    def fades(self) -> Fades:
        latest = self._surroundings.fades
        if not latest.is_still:
            return latest
        return self._own_fades or latest.hoped_for_elsewhere()

    def biases(self, subbands: int) -> list[tuple[int, int]]:
        """For each subband and each phase, in the steps of an offset."""
        by_subband = self._bias_db.reshape(2, subbands, -1).mean(axis=2)
        steps = np.rint(by_subband / STEP_DB).astype(int).T.tolist()
        return [(first, second) for first, second in steps]

    def typical_offsets(self, parts: int) -> list[Offsets]:
        """Those of some recent grants on so many parts of the band, or none if they are too few."""
        alike = [offsets for own, offsets in self._granted if own == parts]
        step = len(alike) // _GRANTS_SAMPLED
        return alike[::-step][:_GRANTS_SAMPLED] if step else []

    def review(self, stages: tuple[str, ...], seconds: float) -> bool:
        """The relay runs these stages, and this long has passed since the last review. Returns
        whether the stages have changed."""
        is_changed = stages != self._stages
        if is_changed:
            self._stages, self._joint = stages, JointTrust()
            self._credit = PluginCredit(has_plugin=not set(stages) <= set(DEFAULT_STAGES))
            for record in self._collision_records():
                record.trim_db[:] = 0
        for record in self._records.values():
            record.age(seconds)
        self._joint.age(seconds)
        self._credit.age(seconds)
        self._bias_db *= math.exp(-seconds / _BIAS_SECONDS)
        return is_changed

    def set_collision(self, inputs: PlanInputs, power_db: tuple[float, ...]) -> None:
        if power_db != self.power_db:
            for record in self._collision_records():
                record.forget_channel()
        self.power_db = power_db
        self._colliding_db = expected_snrs_db(inputs, Leg.COLLISION, Role.RELAY, power_db)

    def learn(
        self, receiver: Role, tally: Tally, grants: Mapping[int, Granted], *, forced: bool
    ) -> None:
        """`grants` are by slot. The losses at a forced rate say nothing of this route's choices."""
        leg, met = tally.leg, _met(tally, grants)
        if not met or (leg is Leg.COLLISION and met[0].hop.power_db != self.power_db):
            return
        if receiver is Role.BASESTATION:
            own = filter(None, map(grants.get, dict.fromkeys(tally.slots)))
            self._granted += [(each.turn.grant.band.parts, each.offsets) for each in own]
        last = met[-1].hop
        record = self._records[last.code, leg, receiver]
        kinds = frozenset((each.hop.mcs, each.offsets) for each in met)
        if not self._credit.may_rise and record.is_old_news(kinds, tally):
            return
        moments = np.array([each.moment for each in met])
        shifts = self._shifts(leg, np.array([offsets_db(e.offsets, leg, receiver) for e in met]))
        self._learn_biases(record, leg, met, moments - shifts)
        record.add(moments - shifts)
        if tally.repaired or tally.failed < tally.blocks:
            self.failing.pop((leg, receiver), None)
        elif tally.failed:
            self.failing[leg, receiver] = last.mcs, float(moments[:, GAP - 1].mean())
        ladder = self.ladder(last.code, leg)
        if forced or not last.blocks or not all(name in ladder.names for name, _ in kinds):
            return
        sent = Sent([ladder.names.index(e.hop.mcs) for e in met], [e.hop.blocks for e in met])
        places = sum(sent.blocks) / len(met)
        if tally.repairs and leg.has_harq:
            rung, shift = round(sum(sent.rungs) / len(met)), shifts.mean(axis=0)
            repaired = tally.repaired / tally.repairs
            record.trim_repairs(ladder, rung, shift, tally.repairs / places, repaired)
        if not tally.blocks:
            return
        bursts, failed = tally.blocks / places, tally.failed
        if leg is Leg.COLLISION:
            # While the rate counts on the joint stage, what that had no time for is no link error.
            if self._joint.is_trusted:
                failed -= tally.out_of_time
            self._joint.learn(bursts, tally.out_of_time / tally.blocks)

            def surprise_at(credit: int) -> float:
                hoped = self._collision_ladder(last.code, credit)
                return tally.failed / tally.blocks - record.predicted_loss(hoped, sent, moments)

            had_credit = self._credit.steps > 0
            self._credit.learn(report_weight(bursts), surprise_at)
            if had_credit:  # That answers for the losses, in the trim's stead.
                return
        record.trim(ladder, sent, moments, bursts, failed / tally.blocks, kinds)

    def state_db(self, code: str, legs: Iterable[Leg]) -> list[float]:
        """While these stay as they are, so does what the legs deliver. It also notes their fades,
        in whole decibels, so that estimates can be reused."""
        records = [self._records[code, leg, role] for leg in legs for role in leg.receivers]
        if known := [record.fades for record in records if record.fades]:
            depths_db = (round(sum(each) / len(known)) for each in zip(*known, strict=True))
            self._own_fades = self._surroundings.fades = Fades(*depths_db)
        return [db for record in records for db in record.state_db]

    def confidence(self, code: str, leg: Leg) -> float:
        return min(self._records[code, leg, role].confidence for role in leg.receivers)

    def deliveries(self, inputs: PlanInputs, code: str, leg: Leg) -> Floats:
        """By the offset of each of its links, and then by rung. Where grants have no offsets,
        each of those axes has one place."""
        ladder, grid_db = self.ladder(code, leg), GRID_DB if inputs.has_offsets else NO_SHIFT[:1]
        power_db = self.power_db if leg is Leg.COLLISION else lone_power(inputs.config, leg)
        axes = np.meshgrid(*[grid_db] * len(leg.senders), indexing="ij")
        shifts, each = self._shifts(leg, np.stack(axes, axis=-1)), []
        for receiver in leg.receivers:
            snrs_db = expected_snrs_db(inputs, leg, receiver, power_db)
            expected = partial(modelled_moments, self.fades, tuple(snrs_db), code)
            record = self._records[code, leg, receiver]
            each.append(record.success(ladder, expected, shifts, repaired=leg.has_harq))
        if len(each) > 1:
            each = [each[0][:, :, None], each[1][:, None]]
        return delivered_shares(each)

    def ladder(self, code: str, leg: Leg) -> Ladder:
        if leg is not Leg.COLLISION:
            return lone_ladder(code)
        return self._collision_ladder(code, self._credit.steps)

    def _collision_ladder(self, code: str, credit: int) -> Ladder:
        counted = [stage for stage in self._stages if stage != "joint" or self._joint.is_trusted]
        return collision_ladder(code, tuple(counted), credit)

    def _shifts(self, leg: Leg, offsets_db: Floats) -> Floats:
        snrs_db = self._colliding_db if leg is Leg.COLLISION else [0.0]
        return moment_shifts(snrs_db, self.fades.across_tones_db, offsets_db)

    def _learn_biases(
        self, record: HopRecord, leg: Leg, met: list["_Met"], moments: Floats
    ) -> None:
        if not record.fades:
            return
        for each, surprise_db in zip(met, moments[:, TYPICAL] - record.mean_db, strict=True):
            index, parts, is_spread = each.band
            if parts > 1 and not is_spread:
                self._bias_db[leg.phase].reshape(parts, -1)[index] += _BIAS_GAIN * surprise_db
        self._bias_db -= self._bias_db.mean(axis=1, keepdims=True)

    def _collision_records(self) -> list[HopRecord]:
        return [record for (_, leg, _), record in self._records.items() if leg is Leg.COLLISION]


class _Met(NamedTuple):
    moment: list[float]
    hop: Hop
    band: Band
    offsets: Offsets


def _met(tally: Tally, grants: Mapping[int, Granted]) -> list[_Met]:
    """The moments whose grants are still known."""
    met = []
    for moment, slot in zip(tally.moments, tally.slots, strict=True):
        if (granted := grants.get(slot)) and granted.turn.plan.number == tally.plan:
            grant = granted.turn.grant
            offsets = as_sent(granted.offsets, grant.cut, tally.leg)
            hops = [hop for hop in granted.turn.hops if hop.leg is tally.leg]
            met += [_Met(moment, hop, grant.band, offsets) for hop in hops]
    return met


def delivered_shares(chances_by_receiver: list[Floats]) -> Floats:
    """At each rung, the blocks delivered for each that is sent. A block is sent for the nth time
    if some receiver lacks it after n - 1."""
    at_all = np.asarray(math.prod(chances_by_receiver))
    return np.asarray(at_all[-1] / (1 + (1 - at_all[:-1]).sum(axis=0) / REPAIRS_A_BLOCK))
