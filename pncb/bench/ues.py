"""How the base station's processor time grows with the number of UEs."""

import time
from collections.abc import Sequence
from typing import Any

from common.config.changes import edited
from common.config.load import checked
from common.config.schema import BASESTATION, Config
from common.node.core import Chores
from pncb.bench.section import Row, Section
from pncb.compare.host_load import TimedTestbed
from pncb.experiment import ring
from pncb.experiment.cell import CellMethods
from pncb.experiment.settings import ConfigLoader

_CHANNELS: dict[str, dict[str, Any]] = {
    "still": {},
    "5 Hz, 400 ns": {"air.fading": "rayleigh", "air.doppler_hz": 5, "air.delay_spread_ns": 400},
}
#: In air time.
_ATTACH_SECONDS = 10.0
COLUMNS = {
    "channel": "Channel",
    "ues": "UEs",
    "served": "Served",
    "mbit_s": "Mbit/s",
    "slots": "Slots",
    "planner": "Planner",
    "times_first": "x the first",
}
_NOTES = [
    "A simulated ring of six relays at 5 MS/s, saturated. Mbit/s is each way, and Served counts "
    "the UEs that got data.",
    "Slots is receiving, scheduling and sending, with the links and their test traffic. In real "
    "time the planner has its own thread.",
    "The air, the other nodes, and a daemon's radio driver, sockets and log are not counted.",
]


class _Testbed(TimedTestbed):
    """Times the base station's planner too."""

    def __init__(self, load: ConfigLoader) -> None:
        super().__init__(load)
        self.planner_seconds = 0.0
        core = self._sim.cores[BASESTATION]
        take_chores = core.take_chores
        core.take_chores = lambda: (chores := take_chores()) and self._timed(chores)  # type: ignore[method-assign]

    def restart_timing(self) -> None:
        super().restart_timing()
        self.planner_seconds = 0.0

    def _timed(self, chores: Chores) -> Chores:
        began = time.thread_time()
        yield from chores
        self.planner_seconds += time.thread_time() - began


def measure(
    counts: Sequence[int] = (1, 8, ring.MOST_UES),
    warm_up_seconds: float = 2.0,
    air_seconds: float = 1.0,
) -> Section:
    rows: list[Row] = []
    for channel, changes in _CHANNELS.items():
        runs = [_run(edited(_ring(ues), changes), warm_up_seconds, air_seconds) for ues in counts]
        cores = [run["slots"] + run["planner"] for run in runs]
        rows += [
            {"channel": channel, "ues": ues, **run, "times_first": own / cores[0]}
            for ues, run, own in zip(counts, runs, cores, strict=True)
        ]
    return Section("The base station's cores for each second of air time", COLUMNS, rows, _NOTES)


def _ring(ues: int) -> Config:
    radius_m = Config().model.cell_radius_m
    places = {"relay": ring.relay_positions(radius_m), "ue": ring.ue_positions(radius_m, ues)}
    return checked(
        {
            role: [{"name": f"{role[0]}{n}", "position": at} for n, at in enumerate(positions, 1)]
            for role, positions in places.items()
        }
    )


def _run(config: Config, warm_up_seconds: float, air_seconds: float) -> dict[str, float]:
    testbed = _Testbed(lambda _: config)
    with CellMethods(testbed) as cell:
        testbed.wait(_ATTACH_SECONDS, lambda: len(cell.status()["plans"]) == len(config.ue))
        cell.run(warm_up_seconds, "both", warm_up_seconds=0)
        testbed.restart_timing()
        totals = cell.run(air_seconds, "both", warm_up_seconds=0)
    seconds, rates_bps = totals["air_seconds"], [u["down_bps"] + u["up_bps"] for u in totals["ues"]]
    return {
        "served": sum(bps > 0 for bps in rates_bps),
        "mbit_s": sum(rates_bps) / 2e6,
        "slots": testbed.host_load(seconds)[f"load_of_{BASESTATION}"],
        "planner": testbed.planner_seconds / seconds,
    }
