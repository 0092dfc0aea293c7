"""One UE's way through one relay: each hop's rate and power, and the timetable that follows."""

from collections import defaultdict

import numpy as np

from basestation import power
from basestation.adaptation import HopRecord, JointTrust
from basestation.strategies import Strategy, strategy_named
from basestation.survey import Soundings
from basestation.thresholds import Ladder, collision_ladder, lone_ladder
from basestation.timetable import HopRate, Timetable, share_frame
from common.catalog import DEFAULT_STAGES
from common.config.schema import Config, UeSettings
from common.control.messages import Hop, Leg, Role, Tally
from common.errors import UsageError
from common.fec.codes import code_named
from common.link_model import Floats
from common.phy.effective_snr import flat_summary_db
from common.phy.layout import Layout
from common.phy.mcs import Mcs, parse_mcs

#: The rates in use are left only for others that promise this much more.
_HYSTERESIS = 0.02
#: A trim up to this large is the table's own error on such a channel, and not one relay's fault.
_COMMON_TRIM_DB = 1.5
_FULL_POWER = (0.0, 0.0)


class Route:
    def __init__(self) -> None:
        self._records: defaultdict[tuple[Leg, Role], HopRecord] = defaultdict(HopRecord)
        self._in_use: dict[Leg, Mcs] = {}
        self._power_db: tuple[float, ...] = _FULL_POWER
        self._stages: tuple[str, ...] = DEFAULT_STAGES
        self._joint = JointTrust()

    @property
    def backoff_db(self) -> float:
        return max([0.0, *(record.trim_db.max() for record in self._records.values())])

    def review(self, stages: tuple[str, ...], seconds: float) -> None:
        """The relay runs these stages, and this long has passed since the last review."""
        if stages != self._stages:
            self._stages, self._joint = stages, JointTrust()
            self._records[Leg.COLLISION, Role.RELAY].trim_db[:] = 0
        for record in self._records.values():
            record.age(seconds)

    def learn(self, hop: Hop, receiver: Role, tally: Tally, *, forced: bool) -> None:
        """The losses at a forced rate say nothing of this route's own choice."""
        is_current = hop.leg is not Leg.COLLISION or hop.power_db == self._power_db
        if not is_current or not tally.moments:
            return
        record, moments = self._records[hop.leg, receiver], np.array(tally.moments)
        record.add(moments)
        ladder, mcs = self._ladder(hop.leg), parse_mcs(hop.mcs)
        if forced or mcs not in ladder.rungs:
            return
        bursts, failed = tally.blocks / hop.blocks, tally.failed
        if hop.leg is Leg.COLLISION:
            # While the rate counts on the joint stage, what that had no time for is no link error.
            if self._joint.is_trusted:
                failed -= tally.out_of_time
            self._joint.learn(bursts, tally.out_of_time / tally.blocks)
        record.trim(ladder, ladder.rungs.index(mcs), moments, bursts, failed / tally.blocks)

    def bits_per_tone(self, config: Config, soundings: Soundings) -> float:
        """What it would carry each way on flat channels, without overheads. Fades are left out,
        because those of a relay that is not in use are unknown."""
        time = 0.0
        for leg in strategy_named(config.cell.strategy).legs:
            ladder, chances = self._ladder(leg), []
            power_db = self._powers(leg, soundings)
            for receiver in leg.receivers:
                own_fault_db = np.maximum(self._records[leg, receiver].trim_db - _COMMON_TRIM_DB, 0)
                moments = flat_summary_db(_expected_db(leg, receiver, soundings, power_db))
                chances.append(ladder.success(moments, own_fault_db)[0])
            time += 1 / (np.min(chances, axis=0) * ladder.efficiencies).max()
        return 1 / time

    def timetable(
        self, config: Config, layout: Layout, ue: UeSettings, soundings: Soundings
    ) -> Timetable | None:
        """None if the rates that the links support leave no room for a block."""
        strategy = strategy_named(config.cell.strategy)
        forced = {leg: mcs for leg in strategy.legs if (mcs := forced_rate(config, ue, leg))}
        if Leg.COLLISION in strategy.legs:
            power_db = (
                _FULL_POWER if Leg.COLLISION in forced else self._powers(Leg.COLLISION, soundings)
            )
            if power_db != self._power_db:
                self._power_db = power_db
                self._records[Leg.COLLISION, Role.RELAY].forget_channel()
        rates = self._choose_rates(strategy, forced, soundings)
        self._in_use |= {leg: mcs for leg, mcs in rates.items() if leg not in forced}
        hops = tuple(
            HopRate(leg, mcs, self._power_db if leg is Leg.COLLISION else (0.0,))
            for leg, mcs in rates.items()
        )
        code = code_named(config.cell.code).name
        return share_frame(layout, hops, code, config.cell.block_bytes, equal=strategy.equal_phases)

    def _choose_rates(
        self, strategy: Strategy, forced: dict[Leg, Mcs], soundings: Soundings
    ) -> dict[Leg, Mcs]:
        """Each hop in turn takes the rung that gives the best expected goodput with the others."""
        free = [leg for leg in strategy.legs if leg not in forced]
        chances = {leg: self._chances(leg, soundings) for leg in free}

        def goodput(rates: dict[Leg, Mcs]) -> float:
            times = [1 / mcs.efficiency for mcs in rates.values()]
            time = len(times) * max(times) if strategy.equal_phases else sum(times)
            # A hop that carries one direction alone can lose only half of the traffic.
            shares = [chances[leg][rates[leg]] ** (leg.directions / 2) for leg in free]
            return float(np.prod(shares)) / time

        best = {leg: forced.get(leg) or _most_bits(chances[leg]) for leg in strategy.legs}
        for leg in free * 2:
            best = max((best | {leg: mcs} for mcs in chances[leg]), key=goodput)
        if all(self._in_use.get(leg) in chances[leg] for leg in free):
            in_use = best | {leg: self._in_use[leg] for leg in free}
            if goodput(in_use) * (1 + _HYSTERESIS) >= goodput(best):
                return in_use
        return best

    def _chances(self, leg: Leg, soundings: Soundings) -> dict[Mcs, float]:
        ladder = self._ladder(leg)
        each = [
            self._records[leg, receiver].success(
                ladder, _expected_db(leg, receiver, soundings, self._power_db)
            )
            for receiver in leg.receivers
        ]
        return dict(zip(ladder.rungs, np.min(each, axis=0).tolist(), strict=True))

    def _powers(self, leg: Leg, soundings: Soundings) -> tuple[float, ...]:
        if leg is not Leg.COLLISION:
            return _FULL_POWER
        return power.choose_powers(_pair(soundings), self._ladder(leg), self._power_db)

    def _ladder(self, leg: Leg) -> Ladder:
        if leg is not Leg.COLLISION:
            return lone_ladder()
        counted = [stage for stage in self._stages if stage != "joint" or self._joint.is_trusted]
        return collision_ladder(tuple(counted))


#: By UE and relay.
Routes = defaultdict[tuple[str, str], Route]


def forced_rate(config: Config, ue: UeSettings, leg: Leg) -> Mcs | None:
    own = ue.bc_mcs if Role.RELAY in leg.senders else ue.ma_mcs
    name = own or config.cell.mcs
    return None if name == "auto" else parse_mcs(name, colliding=leg is Leg.COLLISION)


def check_rates(config: Config, layout: Layout) -> None:
    """Raise UsageError if some UE's frames could not hold a block, even at the fastest rates."""
    strategy, code = strategy_named(config.cell.strategy), code_named(config.cell.code).name
    for ue in config.ue:
        hops = []
        for leg in strategy.legs:
            ladder = collision_ladder(DEFAULT_STAGES) if leg is Leg.COLLISION else lone_ladder()
            mcs = forced_rate(config, ue, leg) or ladder.rungs[-1]
            hops.append(HopRate(leg, mcs, (0.0,) * len(leg.senders)))
        size = config.cell.block_bytes
        if share_frame(layout, tuple(hops), code, size, equal=strategy.equal_phases) is None:
            raise UsageError(
                f"a frame of {config.cell.frame_ms:g} ms cannot hold one block for {ue.name}: "
                "raise cell.frame_ms or radio.sample_rate, or choose a faster MCS"
            )


def _pair(soundings: Soundings) -> power.Pair:
    return soundings[Role.BASESTATION, Role.RELAY], soundings[Role.UE, Role.RELAY]


def _expected_db(
    leg: Leg, receiver: Role, soundings: Soundings, power_db: tuple[float, ...]
) -> Floats:
    """Each sender's mean SNR."""
    if leg is Leg.COLLISION:
        return power.colliding_snrs_db(_pair(soundings), power_db)
    return np.array([soundings[leg.senders[0], receiver].snr_db])


def _most_bits(chances: dict[Mcs, float]) -> Mcs:
    return max(chances, key=lambda mcs: chances[mcs] * mcs.efficiency)
