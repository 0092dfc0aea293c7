"""One UE's way through one relay: each hop's rate, and the slots that follow from the rates."""

from collections import defaultdict

from basestation import adaptation
from basestation.rates import Links
from basestation.slots import Hop, Slots, share_frame
from common.config.schema import Config, UeSettings
from common.control.messages import Plan, Tally
from common.errors import UsageError
from common.link.blocks import Ends
from common.phy.layout import Layout
from common.phy.mcs import Mcs, parse_mcs

#: Who received: the relay, from some ends; or one end, from the relay.
_Receiver = tuple[bool, int]
_A, _B = Ends.BASESTATION, Ends.UE


class Route:
    def __init__(self) -> None:
        self._backoff_db: defaultdict[_Receiver, float] = defaultdict(float)
        self._in_use: dict[_Receiver, str] = {}
        self._joint = adaptation.JointTrust()

    @property
    def backoff_db(self) -> float:
        return max(self._backoff_db.values(), default=0.0)

    def learn(self, plan: Plan, reporter: str, tally: Tally) -> None:
        at_relay = reporter == plan.relay
        key = (at_relay, tally.ends if at_relay else _B if reporter == plan.ue else _A)
        if not (
            tally.hurried <= tally.failed <= tally.blocks > 0 and key[1] in (_A, _B, Ends.BOTH)
        ):
            return
        bursts = tally.blocks / plan.blocks
        # While the rate counts on the joint stage, what that had no time for is no link error.
        failed = tally.failed - tally.hurried * self._joint.is_trusted
        if at_relay:
            self._joint.learn(bursts, tally.hurried / tally.blocks)
        self._backoff_db[key] = adaptation.backoff_after(
            self._backoff_db[key], bursts, failed / tally.blocks
        )

    def slots(self, config: Config, layout: Layout, ue: UeSettings, links: Links) -> Slots | None:
        """None if the rates that the links support leave no room for a block."""
        a_r, b_r, r_a, r_b = map(float, links)
        r_a -= self._backoff_db[False, _A]
        r_b -= self._backoff_db[False, _B]
        up_ladder = down_ladder = adaptation.lone_ladder()
        if config.cell.strategy == "four-slot":
            up, down = {_A: a_r, _B: b_r}, {_B: r_b, _A: r_a}
        else:
            up, down = {Ends.BOTH: min(a_r, b_r)}, {Ends.BOTH: min(r_a, r_b)}
            joint = "joint" in config.cell.stages and self._joint.is_trusted
            up_ladder = adaptation.collision_ladder(abs(a_r - b_r), joint=joint)
        up = {ends: snr_db - self._backoff_db[True, ends] for ends, snr_db in up.items()}
        ma, bc = _forced(config, ue)
        return share_frame(
            layout,
            tuple(Hop(e, ma or self._choose((True, e), up_ladder, up[e])) for e in up),
            tuple(Hop(e, bc or self._choose((False, e), down_ladder, down[e])) for e in down),
            config.cell.block_bytes,
            equal=config.cell.strategy == "sc-pnc",
        )

    def _choose(self, key: _Receiver, ladder: adaptation.Ladder, snr_db: float) -> Mcs:
        mcs = adaptation.choose(ladder, snr_db, self._in_use.get(key))
        self._in_use[key] = mcs.name
        return mcs


def check_rates(config: Config, layout: Layout) -> None:
    """Raise UsageError if some UE's frames could not hold a block, even over perfect links."""
    for ue in config.ue:
        if Route().slots(config, layout, ue, Links(60.0, 40.0, 40.0, 40.0)) is None:
            raise UsageError(
                f"a frame of {config.cell.frame_ms:g} ms cannot hold one block for {ue.name}: "
                "raise cell.frame_ms or radio.sample_rate, or choose a faster MCS"
            )


def _forced(config: Config, ue: UeSettings) -> tuple[Mcs | None, Mcs | None]:
    ma, bc = ue.ma_mcs or config.cell.mcs, ue.bc_mcs or config.cell.mcs
    colliding = config.cell.strategy != "four-slot"
    return (
        None if ma == "auto" else parse_mcs(ma, colliding=colliding),
        None if bc == "auto" else parse_mcs(bc),
    )
