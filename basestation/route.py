"""One UE's ways to the base station with one relay at hand: the scheme that it uses, and each
hop's rate and power.

Every choice is made for the same objective:

    value = the bytes that a slot delivers in the heavy direction
            * the share of the light direction's blocks that it delivers

With an even split both directions are heavy, and the second factor is 1. Otherwise it keeps the
light direction working, which carries the acknowledgements.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from basestation import power
from basestation.adaptation import (
    RESOLUTION_DB,
    USUAL_COMBINING,
    HopRecord,
    JointTrust,
    are_alike,
    chances,
)
from basestation.fades import Fades, modelled_moments
from basestation.lasting import LastingSoundings
from basestation.legs import lacking_links, legs_used, light_legs, links_of
from basestation.plan_inputs import (
    PlanInputs,
    colliding_pair,
    expected_snrs_db,
    forced_rate,
    request_of,
    schemes_allowed,
)
from basestation.split import EVEN, Split
from basestation.strategies import Scheme
from basestation.survey import Soundings
from basestation.thresholds import Ladder, collision_ladder, lone_ladder
from basestation.timetable import (
    HopRate,
    Request,
    Timetable,
    carried_bytes,
    control_bits_for,
    estimated_bytes,
    share_slot,
)
from c_kernels.ofdm import DATA_TONES
from common.catalog import DEFAULT_STAGES
from common.control.messages import Tally
from common.fec.mcs import parse_mcs
from common.link_model import Floats
from common.mac.layout import code_for
from common.mac.plan import Hop, Leg, Role
from common.phy.moments import GAP
from common.phy.waveform import REPAIRS_A_BLOCK

#: A scheme or a timetable is left only for one whose value is this much more. Under fading the
#: estimates are less sure.
_STEADY_GAIN, _FADING_GAIN = 0.02, 0.05
#: What an unused hop once achieved is forgotten in about this long, so that it is tried again.
_MEMORY_SECONDS = 60.0
#: A hop that would deliver less than this share of its blocks is planned as if it did that much.
_LEAST_DELIVERY = 0.25
_COST_OF_A_REPAIR = 0.04
#: Control fields that should be this much longer than they are need a new plan.
_CONTROL_SLACK = 1.6


@dataclass
class _Surroundings:
    """What all of a UE's routes share."""

    fades: Fades = Fades()  # noqa: RUF009


class _Choice(NamedTuple):
    timetable: Timetable
    purpose: object  # All that it was made for, but for the SNRs.
    state_db: list[float]  # The SNRs at which it was last found good.


class Route:
    def __init__(self, surroundings: _Surroundings) -> None:
        self._surroundings = surroundings
        self._own_fades: Fades | None = None
        self._records: defaultdict[tuple[str, Leg, Role], HopRecord] = defaultdict(HopRecord)
        #: By hop: each rung's delivery when last worked out, and the best rung's bits a tone over
        #: those that the model of fades.py gave.
        self._measured: dict[Leg, Floats] = {}
        self._achieved: dict[Leg, float] = {}
        self._lasting = LastingSoundings()
        self._seconds = 0.0
        self._power_db: tuple[float, ...] = power.FULL_POWER
        self._stages: tuple[str, ...] = DEFAULT_STAGES
        self._joint = JointTrust()
        #: What a slot would carry each way if it were split evenly.
        self.even_bytes = 0.0
        self._scheme: Scheme | None = None
        self._in_use: _Choice | None = None
        #: For each hop and receiver whose last report had no good block: its rate and mean SNR.
        self._failing: dict[tuple[Leg, Role], tuple[str, float]] = {}

    @property
    def backoff_db(self) -> float:
        return max([0.0, *(float(record.trim_db.max()) for record in self._records.values())])

    def review(self, stages: tuple[str, ...], seconds: float) -> None:
        """The relay runs these stages, and this long has passed since the last review."""
        if stages != self._stages:
            self._stages, self._joint = stages, JointTrust()
            for record in self._collision_records():
                record.trim_db[:] = 0
            self._achieved.pop(Leg.COLLISION, None)
        for record in self._records.values():
            record.age(seconds)
        self._joint.age(seconds)
        self._seconds += seconds
        kept = math.exp(-seconds / _MEMORY_SECONDS)
        self._achieved = {leg: share**kept for leg, share in self._achieved.items()}

    def learn(self, hop: Hop, receiver: Role, tally: Tally, *, forced: bool) -> None:
        """The losses at a forced rate say nothing of this route's own choice."""
        if not tally.moments or (hop.leg is Leg.COLLISION and hop.power_db != self._power_db):
            return
        record = self._records[hop.code, hop.leg, receiver]
        if record.is_old_news(hop.mcs, tally):
            return
        moments = np.array(tally.moments)
        record.add(moments)
        if tally.repaired or tally.failed < tally.blocks:
            self._failing.pop((hop.leg, receiver), None)
        elif tally.failed:
            self._failing[hop.leg, receiver] = hop.mcs, float(moments[:, GAP - 1].mean())
        ladder, mcs = self._ladder(hop.code, hop.leg), parse_mcs(hop.mcs)
        if forced or mcs not in ladder.rungs or not hop.blocks:
            return
        rung = ladder.rungs.index(mcs)
        if tally.repairs and hop.leg.has_harq:
            record.trim_repairs(
                ladder, rung, tally.repairs / hop.blocks, tally.repaired / tally.repairs
            )
        if not tally.blocks:
            return
        bursts, failed = tally.blocks / hop.blocks, tally.failed
        if hop.leg is Leg.COLLISION:
            # While the rate counts on the joint stage, what that had no time for is no link error.
            if self._joint.is_trusted:
                failed -= tally.out_of_time
            self._joint.learn(bursts, tally.out_of_time / tally.blocks)
        record.trim(ladder, rung, moments, bursts, failed / tally.blocks)

    def obstacle(self, inputs: PlanInputs) -> str | None:
        """In words, what keeps this route from delivering anything."""
        schemes = schemes_allowed(inputs)
        if all(lacking := [lacking_links(scheme, inputs.soundings) for scheme in schemes]):
            links = ", ".join(f"{a.value}>{b.value}" for a, b in min(lacking, key=len))
            return f"{inputs.config.cell.strategy} needs links on which nothing is heard: {links}"
        hops = self._in_use.timetable.hops if self._in_use else ()
        for (leg, _), (mcs, snr_db) in self._failing.items():
            if any((hop.leg, hop.mcs) == (leg, mcs) for hop in hops):
                kind = "the forced rate " if forced_rate(inputs.config, inputs.ue, leg) else ""
                return f"every block fails on {leg.value}, at {kind}{mcs} and {snr_db:.0f} dB"
        return None

    def promised_bytes(self, inputs: PlanInputs, schemes: list[Scheme]) -> dict[Scheme, float]:
        """The value of each of the schemes that has all its links."""
        inputs = inputs._replace(soundings=self._steadied(inputs.soundings))
        rate_of, promised = cache(partial(self._promised_rate, inputs)), {}
        for scheme in schemes:
            if not lacking_links(scheme, inputs.soundings):
                light = light_legs(scheme, inputs.split.light)
                rates = [
                    rate_of(leg, leg in light) for leg in legs_used(scheme, inputs.split.light)
                ]
                light_share = math.prod(rate.delivery for rate in rates if rate.leg in light)
                promised[scheme] = estimated_bytes(request_of(inputs, scheme, rates)) * light_share
        return promised

    def choose_scheme(self, inputs: PlanInputs) -> Scheme | None:
        schemes = schemes_allowed(inputs)
        if len(schemes) == 1:
            return None if lacking_links(schemes[0], inputs.soundings) else schemes[0]
        promised = self.promised_bytes(inputs, schemes)
        if self._scheme in promised:
            promised[self._scheme] *= 1 + (_STEADY_GAIN if self._fades.is_still else _FADING_GAIN)
        self._scheme = max(promised, key=promised.__getitem__, default=None)
        return self._scheme

    def timetable(
        self, inputs: PlanInputs, scheme: Scheme
    ) -> Generator[None, None, Timetable | None]:
        """None if the rates that the links support leave no room for a block.

        It yields wherever its caller may pause.
        """
        code, legs = code_for(inputs.config, inputs.ue).name, legs_used(scheme, inputs.split.light)
        records = [self._records[code, leg, role] for leg in legs for role in leg.receivers]
        self._note_fades(records)
        forced = {leg: forced_rate(inputs.config, inputs.ue, leg) for leg in legs}
        ladders = {leg: self._ladder(code, leg) for leg in legs}
        purpose = request_of(inputs, scheme, []), forced, ladders
        state_db = [inputs.soundings[link].snr_db for leg in legs for link in links_of(leg)]
        state_db += [db for record in records for db in record.state_db]
        in_use = self._in_use if self._in_use and self._in_use.purpose == purpose else None
        if in_use and are_alike(in_use.state_db, state_db):
            return in_use.timetable
        if Leg.COLLISION in legs and (power_db := self._powers(inputs)) != self._power_db:
            self._power_db, in_use = power_db, None
            for record in self._collision_records():
                record.forget_channel()
        deliveries = {}
        for leg in legs:
            deliveries[leg] = self._deliveries(inputs, leg)
            yield
        self._measured = deliveries
        best = yield from self._best_timetable(inputs, scheme, deliveries, in_use)
        self._in_use = best and _Choice(best, purpose, state_db)
        return best

    def _best_timetable(
        self,
        inputs: PlanInputs,
        scheme: Scheme,
        deliveries: Mapping[Leg, Floats],
        in_use: _Choice | None,
    ) -> Generator[None, None, Timetable | None]:
        code = code_for(inputs.config, inputs.ue).name
        light = light_legs(scheme, inputs.split.light)

        def request_for(split: Split) -> Request:
            rates = [
                self._planned_rate(inputs, leg, deliveries[leg], split != EVEN and leg in light)
                for leg in deliveries
            ]
            return request_of(inputs._replace(split=split), scheme, rates)

        def delivery(hop: Hop) -> float:
            if forced_rate(inputs.config, inputs.ue, hop.leg):
                return 1.0
            rung = self._ladder(code, hop.leg).rungs.index(parse_mcs(hop.mcs))
            return float(deliveries[hop.leg][rung])

        def value(timetable: Timetable) -> float:
            shares = {hop.leg: delivery(hop) for hop in timetable.hops}
            light_share = math.prod(shares[leg] for leg in light)
            return carried_bytes(request, timetable, shares) * light_share

        block_bytes = self._in_use and self._in_use.timetable.block_bytes
        request = request_for(EVEN)
        best = share_slot(request, block_bytes)
        self.even_bytes = best.payload_bytes if best else 0.0
        yield
        if inputs.split != EVEN:
            # Hops for unpaired blocks have overheads, and gain only where their rates are higher.
            request = request_for(inputs.split)
            options = filter(None, [best, share_slot(request, block_bytes)])
            best = max(options, key=value, default=None)
            yield
        if best and in_use and not _needs_longer_control(in_use.timetable, best):
            gain = _STEADY_GAIN if request.is_steady else _FADING_GAIN
            if value(in_use.timetable) * (1 + gain) >= value(best) > 0:
                return in_use.timetable
        return best

    @property
    def _fades(self) -> Fades:
        latest = self._surroundings.fades
        if not latest.is_still:
            return latest
        return self._own_fades or latest.hoped_for_elsewhere()

    def _note_fades(self, records: list[HopRecord]) -> None:
        """In whole decibels, so that estimates can be reused."""
        if known := [record.fades for record in records if record.fades]:
            depths_db = (round(sum(each) / len(known)) for each in zip(*known, strict=True))
            self._own_fades = self._surroundings.fades = Fades(*depths_db)

    def _steadied(self, latest: Soundings) -> Soundings:
        """The lasting SNRs, as far as fades can explain how the latest differ from them."""
        lasting = self._lasting.update(latest, self._seconds)
        reach_db, steadied = 2 * (1 + self._fades.in_time_db), {}
        for link, measured in latest.items():
            change_db = min(max(lasting[link].snr_db - measured.snr_db, -reach_db), reach_db)
            steadied[link] = replace(
                measured,
                snr_db=measured.snr_db + change_db,
                level_dbfs=measured.level_dbfs + change_db,
            )
        return steadied

    def _deliveries(self, inputs: PlanInputs, leg: Leg) -> Floats:
        code, fades = code_for(inputs.config, inputs.ue).name, self._fades
        each = []
        for receiver in leg.receivers:
            snrs_db = expected_snrs_db(inputs, leg, receiver, self._power_db)
            expected = partial(modelled_moments, fades, tuple(snrs_db), code)
            record, ladder = self._records[code, leg, receiver], self._ladder(code, leg)
            each.append(record.success(ladder, expected, repaired=leg.has_harq))
        return _delivered_shares(each)

    def _planned_rate(
        self, inputs: PlanInputs, leg: Leg, deliveries: Floats, is_light: bool
    ) -> HopRate:
        """A forced rate is taken to work, so that its hop's share of the slot is the paper's."""
        power_db = self._power_db if leg is Leg.COLLISION else (0.0,)
        rate = self._rate(inputs, leg, deliveries, power_db, is_light)
        if forced_rate(inputs.config, inputs.ue, leg):
            return rate._replace(delivery=1.0)
        # In steps, so that timetables can be reused.
        return rate._replace(delivery=round(50 * max(rate.delivery, _LEAST_DELIVERY)) / 50)

    def _promised_rate(self, inputs: PlanInputs, leg: Leg, is_light: bool) -> HopRate:
        """By the model of fades.py, corrected by what this hop has achieved."""
        code, fades = code_for(inputs.config, inputs.ue).name, self._fades
        power_db = self._powers(inputs) if leg is Leg.COLLISION else power.FULL_POWER
        ladder = self._ladder(code, leg)
        snrs_db = [
            _rounded(expected_snrs_db(inputs, leg, role, power_db)) for role in leg.receivers
        ]
        modelled = _delivered_shares(
            [_modelled_chances(ladder, leg, code, fades, each) for each in snrs_db]
        )
        confidence = min(self._records[code, leg, role].confidence for role in leg.receivers)
        if confidence and leg in self._measured and modelled.shape == self._measured[leg].shape:
            measured_bits, modelled_bits = (
                max((each * ladder.efficiencies).max(), 1e-3)
                for each in (self._measured[leg], modelled)
            )
            self._achieved[leg] = (measured_bits / modelled_bits) ** confidence
        rate = self._rate(inputs, leg, modelled, power_db, is_light)
        delivery = rate.delivery * (1 if is_light else self._achieved.get(leg, 1))
        # In steps of 1%, so that estimates can be reused.
        return rate._replace(delivery=math.exp(round(math.log(max(delivery, 1e-6)), 2)))

    def _rate(
        self,
        inputs: PlanInputs,
        leg: Leg,
        deliveries: Floats,
        power_db: tuple[float, ...],
        is_light: bool,
    ) -> HopRate:
        """The rung that delivers the most for its air time. A light hop takes little of the slot
        at any rate, so its losses weigh more. Each repair also delays a block by a round trip."""
        ladder = self._ladder(code_for(inputs.config, inputs.ue).name, leg)
        repairs = REPAIRS_A_BLOCK * (1 / np.fmax(deliveries, 1e-3) - 1) if leg.has_harq else 0
        worth = deliveries * (1 - _COST_OF_A_REPAIR) ** repairs
        rung = int((worth * ladder.efficiencies).argmax())
        bits_per_tone = ladder.efficiencies[rung] * max(deliveries[rung], _LEAST_DELIVERY)
        if forced := forced_rate(inputs.config, inputs.ue, leg):
            rung = ladder.nearest(forced)
        elif is_light:
            light_bytes = max(inputs.split.light_bytes, inputs.config.cell.block_bytes)
            slot_tones_a_bit = inputs.layout.max_rows * DATA_TONES / (8 * light_bytes)
            rung = int((worth / (slot_tones_a_bit + 1 / ladder.efficiencies)).argmax())
        mcs, control_bits = forced or ladder.rungs[rung], control_bits_for(float(bits_per_tone))
        return HopRate(leg, mcs, power_db, float(deliveries[rung]), control_bits)

    def _powers(self, inputs: PlanInputs) -> tuple[float, ...]:
        """A forced rate has full power, as in the paper, unless that buries the weaker end."""
        ladder = self._ladder(code_for(inputs.config, inputs.ue).name, Leg.COLLISION)
        pair, forced = (
            colliding_pair(inputs.soundings),
            forced_rate(inputs.config, inputs.ue, Leg.COLLISION),
        )
        power_db = power.choose_powers(pair, ladder, self._power_db)
        if forced and not power.rescues(pair, ladder, forced, power_db):
            return power.FULL_POWER
        return power_db

    def _collision_records(self) -> list[HopRecord]:
        return [record for (_, leg, _), record in self._records.items() if leg is Leg.COLLISION]

    def _ladder(self, code: str, leg: Leg) -> Ladder:
        if leg is not Leg.COLLISION:
            return lone_ladder(code)
        counted = [stage for stage in self._stages if stage != "joint" or self._joint.is_trusted]
        return collision_ladder(code, tuple(counted))


class Routes(dict[tuple[str, str | None], Route]):
    """By UE and relay, which is None where there is none."""

    def __init__(self) -> None:
        self._surroundings = defaultdict[str, _Surroundings](_Surroundings)

    def __missing__(self, key: tuple[str, str | None]) -> Route:
        return self.setdefault(key, Route(self._surroundings[key[0]]))


def _rounded(values_db: list[float]) -> tuple[float, ...]:
    return tuple([RESOLUTION_DB * round(db / RESOLUTION_DB) for db in values_db])


@lru_cache(maxsize=1024)
def _modelled_chances(
    ladder: Ladder, leg: Leg, code: str, fades: Fades, snrs_db: tuple[float, ...]
) -> Floats:
    combining = USUAL_COMBINING if leg.has_harq else None
    return chances(ladder, modelled_moments(fades, snrs_db, code), 0.0, combining)


def _delivered_shares(chances_by_receiver: list[Floats]) -> Floats:
    """At each rung, the blocks delivered for each that is sent. A block is sent for the nth time
    if some receiver lacks it after n - 1."""
    at_all = np.asarray(math.prod(chances_by_receiver))
    return np.asarray(at_all[-1] / (1 + (1 - at_all[:-1]).sum(axis=0) / REPAIRS_A_BLOCK))


def _needs_longer_control(in_use: Timetable, best: Timetable) -> bool:
    wanted = {hop.leg: hop.control_symbols for hop in best.hops}
    return any(_CONTROL_SLACK * hop.control_symbols < wanted.get(hop.leg, 0) for hop in in_use.hops)
