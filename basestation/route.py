"""One UE's ways to the base station with one relay at hand: the scheme that it uses, and each
hop's rate and power."""

from collections import defaultdict
from collections.abc import Generator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basestation import power
from basestation.adaptation import HopRecord, JointTrust
from basestation.split import EVEN, Split
from basestation.strategies import Scheme, strategy_named
from basestation.survey import Soundings
from basestation.thresholds import Ladder, collision_ladder, lone_ladder
from basestation.timetable import (
    HopRate,
    Request,
    Timetable,
    carried_bytes,
    control_bits_for,
    estimated_bytes,
    share_frame,
)
from common.catalog import DEFAULT_STAGES
from common.config.schema import Config, UeSettings
from common.control.messages import Tally
from common.errors import UsageError
from common.fec.mcs import Mcs, parse_mcs
from common.link_model import Floats
from common.mac.layout import Layout, code_for
from common.mac.plan import Hop, Leg, Role
from common.phy.moments import flat_summary_db
from common.phy.waveform import REPAIRS_A_BLOCK

#: The timetable in use, and the scheme, are left only for one that promises this much more.
_TIMETABLE_HYSTERESIS, _SCHEME_HYSTERESIS = 0.02, 0.03
#: Under fading the estimates of what a timetable carries are less sure.
_FADING_HYSTERESIS = 0.05
#: A trim up to this large is the table's own error on such a channel, and not one relay's fault.
_COMMON_TRIM_DB = 1.5
#: A hop that would deliver less than this share of its blocks is planned as if it did that much.
_LEAST_DELIVERY = 0.25
_COST_OF_A_REPAIR = 0.04
#: Control fields that should be this much longer than they are need a new plan.
_CONTROL_SLACK = 1.6


class Situation(NamedTuple):
    """What a route's choices rest on, beside its own records."""

    config: Config
    layout: Layout
    ue: UeSettings
    soundings: Soundings
    split: Split


class Route:
    def __init__(self) -> None:
        self._records: defaultdict[tuple[str, Leg, Role], HopRecord] = defaultdict(HopRecord)
        self._power_db: tuple[float, ...] = power.FULL_POWER
        self._stages: tuple[str, ...] = DEFAULT_STAGES
        self._joint = JointTrust()
        #: What a frame would carry each way if it were split evenly.
        self.even_bytes = 0.0
        self._scheme: Scheme | None = None
        self._in_use: tuple[object, Timetable] | None = None  # With what it was made for.

    @property
    def backoff_db(self) -> float:
        return max([0.0, *(float(record.trim_db.max()) for record in self._records.values())])

    def review(self, stages: tuple[str, ...], seconds: float) -> None:
        """The relay runs these stages, and this long has passed since the last review."""
        if stages != self._stages:
            self._stages, self._joint = stages, JointTrust()
            for record in self._collision_records():
                record.trim_db[:] = 0
        for record in self._records.values():
            record.age(seconds)

    def learn(self, hop: Hop, receiver: Role, tally: Tally, *, forced: bool) -> None:
        """The losses at a forced rate say nothing of this route's own choice."""
        if not tally.moments or (hop.leg is Leg.COLLISION and hop.power_db != self._power_db):
            return
        record, moments = self._records[hop.code, hop.leg, receiver], np.array(tally.moments)
        record.add(moments)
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

    def promised_bytes(self, now: Situation, schemes: list[Scheme]) -> dict[Scheme, float]:
        """What each of the schemes that has all its links would carry in a frame, on flat channels.

        Fades are left out, because those of the hops that are not in use are unknown.
        """
        possible = [scheme for scheme in schemes if _has_links(scheme, now.soundings)]
        legs = {leg for scheme in possible for leg in scheme.legs}
        rates = {leg: self._flat_rate(now, leg) for leg in legs}
        return {
            scheme: estimated_bytes(_request(now, scheme, [rates[leg] for leg in scheme.legs]))
            for scheme in possible
        }

    def choose_scheme(self, now: Situation) -> Scheme | None:
        schemes = list(strategy_named(now.config.cell.strategy))
        if now.ue.relay:
            schemes = [scheme for scheme in schemes if scheme.uses_relay] or schemes
        if len(schemes) == 1:
            return schemes[0] if _has_links(schemes[0], now.soundings) else None
        promised = self.promised_bytes(now, schemes)
        if self._scheme in promised:
            promised[self._scheme] *= 1 + _SCHEME_HYSTERESIS
        self._scheme = max(promised, key=promised.__getitem__, default=None)
        return self._scheme

    def timetable(self, now: Situation, scheme: Scheme) -> Generator[None, None, Timetable | None]:
        """None if the rates that the links support leave no room for a block.

        It yields wherever its caller may pause.
        """
        forced = {leg: forced_rate(now.config, now.ue, leg) for leg in scheme.legs}
        if Leg.COLLISION in forced:
            self._set_powers(self._powers(now))
        deliveries = {}
        for leg in _legs_under(scheme, now.split):
            deliveries[leg] = self._deliveries(now, leg)
            yield
        rates = [self._rate(leg, forced[leg], deliveries[leg]) for leg in deliveries]
        request = _request(now, scheme, rates)
        best = yield from self._best_timetable(request)
        purpose = request._replace(rates=()), forced, self._power_db
        if best and self._in_use and self._in_use[0] == purpose:
            # A forced rate is taken to work, so that its hop's share of the frame is the paper's.
            shares = deliveries | {leg: {mcs: 1.0} for leg, mcs in forced.items() if mcs}
            if _is_as_good(self._in_use[1], best, request, shares):
                return self._in_use[1]
        self._in_use = best and (purpose, best)
        return best

    def _best_timetable(self, request: Request) -> Generator[None, None, Timetable | None]:
        """Hops for unpaired blocks have overheads, and gain only where their rates are higher."""
        block_bytes = self._in_use and self._in_use[1].block_bytes
        even = share_frame(request._replace(split=EVEN), block_bytes)
        self.even_bytes = even.payload_bytes if even else 0.0
        yield
        uneven = share_frame(request, block_bytes)
        yield
        return uneven if uneven and uneven.payload_bytes > self.even_bytes else even

    def _rate(self, leg: Leg, forced: Mcs | None, deliveries: dict[Mcs, float]) -> HopRate:
        best = max(deliveries, key=lambda mcs: _worth(leg, mcs, deliveries[mcs]))
        power_db = self._power_db if leg is Leg.COLLISION else (0.0,)
        # In steps, so that timetables can be reused.
        delivery = round(50 * max(deliveries[best], _LEAST_DELIVERY)) / 50
        control_bits = control_bits_for(best.efficiency * delivery)
        return HopRate(leg, forced or best, power_db, 1.0 if forced else delivery, control_bits)

    def _deliveries(self, now: Situation, leg: Leg) -> dict[Mcs, float]:
        """At each rate, the blocks delivered for each that is sent."""
        code = code_for(now.config, now.ue).name
        ladder, each = self._ladder(code, leg), []
        for receiver in leg.receivers:
            record, expected_db = (
                self._records[code, leg, receiver],
                _expected_db(now, leg, receiver, self._power_db),
            )
            each.append(record.success(ladder, expected_db, repaired=leg.has_harq))
        shares = np.prod(each, axis=0)
        if leg.has_harq:
            # A block is sent for the nth time if some receiver lacks it after n - 1.
            shares = shares[-1] / (1 + (1 - shares[:-1]).sum(axis=0) / REPAIRS_A_BLOCK)
        return dict(zip(ladder.rungs, np.ravel(shares).tolist(), strict=True))

    def _flat_rate(self, now: Situation, leg: Leg) -> HopRate:
        code = code_for(now.config, now.ue).name
        ladder, forced = self._ladder(code, leg), forced_rate(now.config, now.ue, leg)
        power_db = self._powers(now) if leg is Leg.COLLISION else power.FULL_POWER
        chances = np.ones(len(ladder.rungs))
        for receiver in leg.receivers:
            own_fault_db = np.maximum(
                self._records[code, leg, receiver].trim_db - _COMMON_TRIM_DB, 0
            )
            expected_db = _expected_db(now, leg, receiver, power_db)
            chances *= _flat_success(ladder, _in_tenths(expected_db), _in_tenths(own_fault_db))
        rung = ladder.nearest(forced) if forced else int((chances * ladder.efficiencies).argmax())
        control_bits = control_bits_for(float((chances * ladder.efficiencies).max()))
        # To two figures, so that estimates can be reused.
        delivery = max(float(f"{chances[rung]:.2g}"), 1e-6)
        return HopRate(leg, forced or ladder.rungs[rung], power_db, delivery, control_bits)

    def _powers(self, now: Situation) -> tuple[float, ...]:
        """A forced rate has full power, as in the paper, unless that buries the weaker end."""
        ladder = self._ladder(code_for(now.config, now.ue).name, Leg.COLLISION)
        pair, forced = _pair(now.soundings), forced_rate(now.config, now.ue, Leg.COLLISION)
        power_db = power.choose_powers(pair, ladder, self._power_db)
        if forced and not power.rescues(pair, ladder, forced, power_db):
            return power.FULL_POWER
        return power_db

    def _set_powers(self, power_db: tuple[float, ...]) -> None:
        if power_db != self._power_db:
            self._power_db = power_db
            for record in self._collision_records():
                record.forget_channel()

    def _collision_records(self) -> list[HopRecord]:
        return [record for (_, leg, _), record in self._records.items() if leg is Leg.COLLISION]

    def _ladder(self, code: str, leg: Leg) -> Ladder:
        if leg is not Leg.COLLISION:
            return lone_ladder(code)
        counted = [stage for stage in self._stages if stage != "joint" or self._joint.is_trusted]
        return collision_ladder(code, tuple(counted))


#: By UE and relay, which is None where there is none.
Routes = defaultdict[tuple[str, str | None], Route]


def forced_rate(config: Config, ue: UeSettings, leg: Leg) -> Mcs | None:
    own = ue.bc_mcs if Role.RELAY in leg.senders else ue.ma_mcs
    name = own or config.cell.mcs
    return None if name == "auto" else parse_mcs(name)


def check_rates(config: Config, layout: Layout) -> None:
    """Raise UsageError if some UE's frames could not hold a block, even at the fastest rates."""
    scheme = strategy_named(config.cell.strategy)[0]
    for ue in config.ue:
        code, rates = code_for(config, ue).name, []
        for leg in scheme.legs:
            ladder = (
                collision_ladder(code, DEFAULT_STAGES)
                if leg is Leg.COLLISION
                else lone_ladder(code)
            )
            mcs = forced_rate(config, ue, leg) or ladder.rungs[-1]
            rates.append(HopRate(leg, mcs, (0.0,) * len(leg.senders)))
        if share_frame(_request(Situation(config, layout, ue, {}, EVEN), scheme, rates)) is None:
            raise UsageError(
                f"a frame of {config.cell.frame_ms:g} ms cannot hold one block for {ue.name}: "
                "raise cell.frame_ms or radio.sample_rate, or choose a faster MCS"
            )


def _in_tenths(values_db: Floats) -> tuple[float, ...]:
    return tuple([round(db, 1) for db in values_db.tolist()])


@lru_cache(maxsize=4096)
def _flat_success(ladder: Ladder, snrs_db: tuple[float, ...], trim_db: tuple[float, ...]) -> Floats:
    return np.asarray(ladder.success(flat_summary_db(np.array(snrs_db)), np.array(trim_db))[0])


def _is_as_good(
    in_use: Timetable, best: Timetable, request: Request, deliveries: dict[Leg, dict[Mcs, float]]
) -> bool:
    """Or so nearly that a change is not worth a new plan."""
    wanted = {hop.leg: hop.control_symbols for hop in best.hops}
    if any(_CONTROL_SLACK * hop.control_symbols < wanted.get(hop.leg, 0) for hop in in_use.hops):
        return False

    def carried(timetable: Timetable) -> float:
        shares = {hop.leg: deliveries[hop.leg].get(parse_mcs(hop.mcs), 0) for hop in timetable.hops}
        return carried_bytes(request, timetable, shares)

    margin = _TIMETABLE_HYSTERESIS if request.is_steady else _FADING_HYSTERESIS
    return carried(in_use) * (1 + margin) >= carried(best) > 0


def _worth(leg: Leg, mcs: Mcs, delivery: float) -> float:
    """The bits a tone that a rate delivers. Each repair also delays a block by a round trip."""
    repairs = REPAIRS_A_BLOCK * (1 / max(delivery, 1e-3) - 1) if leg.has_harq else 0
    return mcs.efficiency * delivery * (1 - _COST_OF_A_REPAIR) ** repairs


def _request(now: Situation, scheme: Scheme, rates: list[HopRate]) -> Request:
    code = code_for(now.config, now.ue).name
    return Request(now.layout, scheme, now.split, tuple(rates), code, now.config.cell.block_bytes)


def _legs_under(scheme: Scheme, split: Split) -> list[Leg]:
    flows = scheme.flows(
        1 if split.light is Role.BASESTATION else 2, 1 if split.light is Role.UE else 2
    )
    return [leg for leg in scheme.legs if flows.get(leg) or leg is scheme.feedback_leg]


def _has_links(scheme: Scheme, soundings: Soundings) -> bool:
    return all(
        (s, r) in soundings for leg in scheme.legs for s in leg.senders for r in leg.receivers
    )


def _pair(soundings: Soundings) -> power.Pair:
    return soundings[Role.BASESTATION, Role.RELAY], soundings[Role.UE, Role.RELAY]


def _expected_db(now: Situation, leg: Leg, receiver: Role, power_db: tuple[float, ...]) -> Floats:
    """Each sender's mean SNR."""
    if leg is Leg.COLLISION:
        return power.colliding_snrs_db(_pair(now.soundings), power_db)
    return np.array([now.soundings[leg.senders[0], receiver].snr_db])
