"""One run: a scheme's variant in a simulated cell, on one seed of the air.

attach | warm up | count
"""

from collections.abc import Iterable, Sequence

from common.config.changes import edited
from common.config.plugins import load_plugins
from common.config.schema import Config
from common.errors import RunError
from pncb.compare.host_load import TimedTestbed
from pncb.compare.schemes import Scheme
from pncb.experiment.cell import CellMethods
from pncb.experiment.runs import TRAFFIC
from pncb.experiment.settings import config_loader
from pncb.results.rows import Row

#: In air time, with frames of up to 10 ms. A UE that has no plan by then may still get one later.
_ATTACH_SECONDS, _ATTACH_STEP_SECONDS = 2.0, 0.1
#: With traffic, for each UE: the split, the rates and the relay settle, and the pipeline fills.
#: Rates that suit the fades' statistics take longer.
WARM_UP_SECONDS = {"none": 0.6, "rayleigh": 0.9}
_PLAN_COLUMNS = ("relay", "ma_mcs", "bc_mcs", "rho_ma")


def run_tasks_for(
    schemes: Iterable[Scheme], seeds: Sequence[int], traffic: str, seconds: float
) -> list[Row]:
    """Every variant on every seed, as plain JSON values for `measure_run`."""
    return [
        {
            "scheme": scheme.name,
            "variant": number,
            "seed": seed,
            "traffic": traffic,
            "seconds": seconds,
            "settings": {"cell.strategy": scheme.strategy, **variant},
        }
        for scheme in schemes
        for number, variant in enumerate(scheme.variants)
        for seed in seeds
    ]


def measure_run(config: Config, task: Row) -> Row:
    """Goodput summed over the UEs, the plans at the end, blocks by stage, and the host's load."""
    load_plugins(config.cell.plugins)  # A worker has read no cell file.
    config = edited(config, task["settings"] | {"air.seed": task["seed"]})
    testbed, traffic = TimedTestbed(config_loader(config, ())), task["traffic"]
    scale = max(1.0, config.cell.frame_ms / 10)
    with CellMethods(testbed) as cell:
        failures = cell.events("plugin_failed", timeout=0)
        for _ in range(round(_ATTACH_SECONDS / _ATTACH_STEP_SECONDS)):
            cell.run(scale * _ATTACH_STEP_SECONDS, "none", warm_up_seconds=0)
            if len(cell.status()["plans"]) == len(config.ue):
                break
        warm_up_seconds = scale * len(config.ue) * WARM_UP_SECONDS[config.air.fading]
        cell.run(warm_up_seconds, traffic, warm_up_seconds=0)
        testbed.restart_timing()
        totals = cell.run(task["seconds"], traffic, warm_up_seconds=0)
        host_load = testbed.host_load(totals["air_seconds"])
        plans = list(cell.status()["plans"].values())
        if failure := next(failures, None):
            raise RunError(f"the plug-in {failure['plugin']!r} raised {failure['error']}")
    bps = {f"{way}_bps": sum(ue[f"{way}_bps"] for ue in totals["ues"]) for way in TRAFFIC["both"]}
    return {
        **bps,
        **{key: _of_every(plans, key) for key in _PLAN_COLUMNS},
        **{f"by_{outcome}": blocks for outcome, blocks in totals["decoded_by"].items()},
        "plan_strategy": _of_every(plans, "strategy"),
        "code": _of_every(plans, "code"),
        "outage_snr_db": task["settings"].get("cell.outage_snr_db"),
        **host_load,
    }


def _of_every(plans: list[Row], key: str) -> object:
    """The value that the plans share, or else all their values in one string."""
    values = list(dict.fromkeys(plan[key] for plan in plans if plan[key] is not None))
    return " ".join(map(str, values)) if len(values) > 1 else next(iter(values), None)
