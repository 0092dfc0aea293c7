"""One UE's route through a running cell, held fixed for an experiment and then put back."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from common.catalog import DEFAULT_STAGES
from common.config.schema import BASESTATION
from common.control import commands
from common.control.commands import Reply
from common.errors import RunError
from pncb.client import Cell
from pncb.experiment.forcing import force_route
from pncb.interrupts import undone

_POLL_SECONDS = 0.03
_FROZEN_SECONDS = 30.0
#: In air time.
_PLAN_SECONDS = 10.0


class Reading(NamedTuple):
    """The relay's measurements and its counts of blocks, at one moment."""

    air_seconds: float
    snr_db: dict[str, float]
    counts: Counter[str]


def forced_settings(ue: str, relay: str, mcs: str) -> dict[str, object]:
    """What `SweepRig.hold` puts in force."""
    cell = {
        "cell.strategy": "pnc-b",
        "cell.stages": list(DEFAULT_STAGES),
        "cell.try_all_stages": True,
        "cell.ues_at_once": 1,
    }
    return {**cell, f"ue.{ue}.relay": relay, f"ue.{ue}.ma_mcs": mcs, f"ue.{ue}.bc_mcs": mcs}


class SweepRig(Cell):
    """`hold` names the route, and the other methods work only inside it."""

    ue: str
    relay: str
    #: Each sender's transmit gain as it was found.
    first_gains_db: dict[str, float]

    @contextmanager
    def saturated(self, ue: str) -> Iterator[None]:
        """Makes the two ends collide in every frame."""
        with self._runs.loaded([{"ue": ue}], warm_up_seconds=0):
            yield

    @contextmanager
    def hold(self, ue: str, relay: str, mcs: str) -> Iterator[None]:
        """Force the plan, on the whole band, and try every stage; yield once that is in force."""
        self.ue, self.relay = ue, relay
        self.first_gains_db = {name: self.gains(name)["tx_gain_db"] for name in (ue, BASESTATION)}
        stages = self._ask(relay, commands.SetStages())
        with undone() as undo:
            first_stages = commands.SetStages(stages["stages"], stages["try_all_stages"])
            undo.callback(self._ask, relay, first_stages)
            for name, gain_db in self.first_gains_db.items():
                undo.callback(self.gains, name, tx_gain_db=gain_db)
            # On a part of the band a burst would arrive stronger than its sounding says.
            undo.callback(self.scheduler, ues_at_once=self.scheduler()["ues_at_once"])
            self.scheduler(ues_at_once=1)
            self._ask(relay, commands.SetStages(DEFAULT_STAGES, try_all_stages=True))
            force_route(self, undo, ue, relay, mcs)
            self._await_plan(mcs)
            yield

    def readings(self, air_seconds: float) -> Iterator[Reading]:
        """The first at once, and the last after this much air time."""
        first = latest = self._read()
        moved_at = time.monotonic()
        yield first
        while latest.air_seconds < first.air_seconds + air_seconds:
            time.sleep(_POLL_SECONDS)
            self._testbed.while_waiting()
            previous, latest = latest, self._read()
            if latest.air_seconds < previous.air_seconds:
                raise RunError(f"{self.relay} has restarted, or its counters were reset")
            if latest.air_seconds > previous.air_seconds:
                moved_at = time.monotonic()
                yield latest
            elif time.monotonic() - moved_at > _FROZEN_SECONDS:
                raise RunError(f"air time has stood still for {_FROZEN_SECONDS:g} s")

    def _read(self) -> Reading:
        status = self.status(self.relay)
        counts = Counter[str](status["decoded_by"] | status["trials"])
        return Reading(status["air_seconds"], status["snr_db"], counts)

    def _await_plan(self, mcs: str) -> None:
        wanted: Reply = {"strategy": "pnc-b", "relay": self.relay, "ma_mcs": mcs, "bc_mcs": mcs}
        wanted |= {"band_share": 1}
        for _ in self.readings(_PLAN_SECONDS):
            plan: Reply = self.status()["plans"].get(self.ue, {})
            if wanted.items() <= plan.items():
                return
        raise RunError(f"{self.ue} got no plan through {self.relay}: do they hear each other?")
