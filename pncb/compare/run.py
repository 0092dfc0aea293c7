"""One run: a simulated cell under one strategy, on one seed of the air.

attach | settle | warm up | count
"""

from common.config.schema import Config
from common.errors import RunError
from pncb.compare.host_load import TimedTestbed
from pncb.experiment.cell import CellMethods
from pncb.results.rows import Row

#: In air time, with frames of up to 10 ms. A UE that has no plan by then may still get one later.
_ATTACH_SECONDS, _ATTACH_STEP_SECONDS = 2.0, 0.1
#: Under fading, SC-PNC's threshold rests on the mean of many soundings. Idle time costs little.
_SETTLE_SECONDS = 2.0
#: With traffic, for each UE: the split, the rates and the relay settle, and the pipeline fills.
#: Rates that suit the fades' statistics take longer.
WARM_UP_SECONDS = {"none": 0.6, "rayleigh": 0.9}
_PLAN_COLUMNS = ("relay", "ma_mcs", "bc_mcs", "rho_ma")


def check_run(config: Config) -> None:
    """Raise the UsageError with which this cell would refuse to start."""
    TimedTestbed(lambda _: config).close()


def measure_run(
    config: Config, traffic: str | list[Row], seconds: float, warm_up_seconds: float | None = None
) -> Row:
    testbed = TimedTestbed(lambda _: config)
    scale = max(1.0, config.cell.frame_ms / 10)
    with CellMethods(testbed) as cell:
        failures = cell.events("plugin_failed", timeout=0)
        for _ in range(round(_ATTACH_SECONDS / _ATTACH_STEP_SECONDS)):
            cell.run(scale * _ATTACH_STEP_SECONDS, "none", warm_up_seconds=0)
            if len(cell.status()["plans"]) == len(config.ue):
                break
        if warm_up_seconds is None:
            if config.air.fading != "none":
                cell.run(_SETTLE_SECONDS, "none", warm_up_seconds=0)
            warm_up_seconds = scale * len(config.ue) * WARM_UP_SECONDS[config.air.fading]
        cell.run(warm_up_seconds, traffic, warm_up_seconds=0)
        testbed.restart_timing()
        totals = cell.run(seconds, traffic, warm_up_seconds=0)
        host_load = testbed.host_load(totals["air_seconds"])
        plans = list(cell.status()["plans"].values())
        if failure := next(failures, None):
            raise RunError(f"the plug-in {failure['plugin']!r} raised {failure['error']}")
    return run_row(config, totals, plans) | host_load


def run_row(config: Config, totals: Row, plans: list[Row]) -> Row:
    """Goodput summed over the UEs, the plans at the end, and blocks by stage."""
    return {
        **{key: sum(ue[key] or 0.0 for ue in totals["ues"]) for key in ("down_bps", "up_bps")},
        **{key: _of_every(plans, key) for key in _PLAN_COLUMNS},
        **{f"by_{outcome}": blocks for outcome, blocks in totals["decoded_by"].items()},
        "plan_strategy": _of_every(plans, "strategy"),
        "code": _of_every(plans, "code"),
        "outage_snr_db": _outage_snr_db(config, plans),
        **_service(totals),
    }


def _service(totals: Row) -> Row:
    """The worst of any UE, and of any sparse flow: one that is not saturated."""
    gaps_s = [ue["longest_gap_s"] for ue in totals["ues"] if ue["longest_gap_s"] is not None]
    sparse = [flow for flow in totals["flows"] if flow["model"] != "saturated" and flow["sent"]]
    return {
        "fairness": totals["fairness"],
        "longest_gap_s": max(gaps_s, default=None),
        "loss": _worst([flow["loss"] for flow in sparse]),
        **{
            f"delay_{name}_ms": _worst([flow["delay_ms"][name] for flow in sparse])
            for name in ("median", "p95", "p99")
        },
    }


def _worst(values: list[float | None]) -> float | None:
    """None if any is unknown, as is the delay of a flow that delivered nothing."""
    known = [value for value in values if value is not None]
    return max(known) if known and known == values else None


def _of_every(plans: list[Row], key: str) -> object:
    """The value that the plans share, or else all their values in one string."""
    values = list(dict.fromkeys(plan[key] for plan in plans if plan[key] is not None))
    return " ".join(map(str, values)) if len(values) > 1 else next(iter(values), None)


def _outage_snr_db(config: Config, plans: list[Row]) -> float | None:
    """SC-PNC's. The best is the weaker uplink of the relay that it picks; here the UEs' lowest."""
    if config.cell.strategy != "sc-pnc":
        return None
    if config.cell.outage_snr_db != "auto":
        return config.cell.outage_snr_db
    uplinks_db = [plan["snr_db"][link] for plan in plans for link in ("a_r", "b_r")]
    return min((db for db in uplinks_db if db is not None), default=None)
