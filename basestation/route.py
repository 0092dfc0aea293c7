"""One UE's way through one relay: each hop's rate, and the timetable that follows from them."""

from collections import defaultdict

from basestation import adaptation
from basestation.rates import Links
from basestation.strategies import strategy_named
from basestation.timetable import Timetable, share_frame
from common.catalog import DEFAULT_STAGES
from common.config.schema import Config, UeSettings
from common.control.messages import Hop, Leg, Role, Tally
from common.errors import UsageError
from common.fec.codes import code_named
from common.phy.layout import Layout
from common.phy.mcs import Mcs, parse_mcs

#: A back-off that no block has confirmed fades at this pace, so that no relay is shunned for ever.
_FORGETTING_DB_PER_SECOND = 0.5


class Route:
    def __init__(self) -> None:
        self._backoff_db: defaultdict[tuple[Leg, Role], float] = defaultdict(float)
        self._confirmed: set[tuple[Leg, Role]] = set()
        self._in_use: dict[Leg, str] = {}
        self._stages: tuple[str, ...] = DEFAULT_STAGES
        self._joint = adaptation.JointTrust()

    @property
    def backoff_db(self) -> float:
        return max(self._backoff_db.values(), default=0.0)

    def review(self, stages: tuple[str, ...], seconds: float) -> None:
        """The relay runs these stages, and this long has passed since the last review."""
        if stages != self._stages:
            self._stages, self._joint = stages, adaptation.JointTrust()
            self._backoff_db.pop((Leg.COLLISION, Role.RELAY), None)
        for key in self._backoff_db.keys() - self._confirmed:
            faded_db = self._backoff_db[key] - _FORGETTING_DB_PER_SECOND * seconds
            self._backoff_db[key] = max(faded_db, 0.0)
        self._confirmed.clear()

    def learn(self, hop: Hop, receiver: Role, tally: Tally) -> None:
        """From a hop whose rate was this route's own choice. A forced one says nothing of it."""
        bursts = tally.blocks / hop.blocks
        failed = tally.failed
        if hop.leg is Leg.COLLISION:
            # While the rate counts on the joint stage, what that had no time for is no link error.
            if self._joint.is_trusted:
                failed -= tally.out_of_time
            self._joint.learn(bursts, tally.out_of_time / tally.blocks)
        key = hop.leg, receiver
        self._backoff_db[key] = adaptation.backoff_after(
            self._backoff_db[key], bursts, failed / tally.blocks
        )
        self._confirmed.add(key)

    def bits_per_tone(self, config: Config, links: Links) -> float:
        """What it would carry each way at rates of its own choice, without overheads."""
        legs = strategy_named(config.cell.strategy).legs
        return 1 / sum(1 / self._choose(leg, links).efficiency for leg in legs)

    def timetable(
        self, config: Config, layout: Layout, ue: UeSettings, links: Links
    ) -> Timetable | None:
        """None if the rates that the links support leave no room for a block."""
        strategy, rates = strategy_named(config.cell.strategy), []
        for leg in strategy.legs:
            mcs = forced_rate(config, ue, leg)
            if mcs is None:
                mcs = self._choose(leg, links, self._in_use.get(leg))
                self._in_use[leg] = mcs.name
            rates.append((leg, mcs))
        code = code_named(config.cell.code).name
        return share_frame(
            layout, tuple(rates), code, config.cell.block_bytes, equal=strategy.equal_phases
        )

    def _choose(self, leg: Leg, links: Links, in_use: str | None = None) -> Mcs:
        snrs_db = [
            links.between(sender, receiver) - self._backoff_db[leg, receiver]
            for sender in leg.senders
            for receiver in leg.receivers
        ]
        ladder = adaptation.lone_ladder()
        if leg is Leg.COLLISION:
            stages = self._stages if self._joint.is_trusted else _without_joint(self._stages)
            ladder = adaptation.collision_ladder(max(snrs_db) - min(snrs_db), stages)
        return adaptation.choose(ladder, min(snrs_db), in_use)


#: By UE and relay.
Routes = defaultdict[tuple[str, str], Route]


def forced_rate(config: Config, ue: UeSettings, leg: Leg) -> Mcs | None:
    own = ue.bc_mcs if Role.RELAY in leg.senders else ue.ma_mcs
    name = own or config.cell.mcs
    return None if name == "auto" else parse_mcs(name, colliding=leg is Leg.COLLISION)


def check_rates(config: Config, layout: Layout) -> None:
    """Raise UsageError if some UE's frames could not hold a block, even over perfect links."""
    for ue in config.ue:
        if Route().timetable(config, layout, ue, Links(60.0, 40.0, 40.0, 40.0)) is None:
            raise UsageError(
                f"a frame of {config.cell.frame_ms:g} ms cannot hold one block for {ue.name}: "
                "raise cell.frame_ms or radio.sample_rate, or choose a faster MCS"
            )


def _without_joint(stages: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(stage for stage in stages if stage != "joint")
