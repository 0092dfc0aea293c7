"""From the runs at one point to a row for each scheme. Ratios are paired by seed."""

from collections.abc import Sequence

import numpy as np

from common.link_model import Floats
from pncb.compare.point import Point
from pncb.compare.schemes import OURS
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped

#: How well the UEs and the flows were served, each with the most that it can be. None is negative.
SERVICE = {
    "fairness": 1.0,
    "longest_gap_s": np.inf,
    "loss": 1.0,
    **dict.fromkeys(("delay_median_ms", "delay_p95_ms", "delay_p99_ms"), np.inf),
}
#: Timings of this host, and so the only columns that a seed doesn't decide.
HOST_LOAD = ("busiest_load", "slow_frames")


def goodput_by_scheme(point: Point, runs: Sequence[Row]) -> dict[str, Floats]:
    """Mbit/s on each seed: the mean of the directions that have traffic."""
    return {
        name: np.mean([column(own, f"{way}_bps") for way in point.ways], axis=0) / 1e6
        for (name,), own in grouped(runs, "scheme").items()
    }


def strongest(names: Sequence[str], mbps: dict[str, Floats]) -> str:
    return max(names, key=lambda name: mbps[name].mean())


def summarise_runs(point: Point, runs: Sequence[Row]) -> list[Row]:
    """`rival` is the strongest of the other schemes that don't use PNC-B. `reference` is the same
    for every row: PNC-B, or else the first scheme."""
    schemes, runs_of, mbps = point.schemes, grouped(runs, "scheme"), goodput_by_scheme(point, runs)
    reference = next((s for s in schemes if s.strategy == OURS), schemes[0]).name
    rows = []
    for scheme in schemes:
        own = runs_of[scheme.name,]
        rivals = [s.name for s in schemes if s.is_rival and s.strategy != scheme.strategy]
        rival = strongest(rivals, mbps) if rivals else None
        rival_mbps = mbps[rival] if rival else np.zeros(len(own))
        thresholds_db = [db for run in own if (db := run["outage_snr_db"]) is not None]
        rows.append(
            {
                "scheme": scheme.name,
                **intervals.mean("goodput_mbps", mbps[scheme.name]),
                **intervals.mean("down_mbps", column(own, "down_bps") / 1e6),
                **intervals.mean("up_mbps", column(own, "up_bps") / 1e6),
                "rival": rival,
                **intervals.ratio("over_rival", mbps[scheme.name], rival_mbps),
                **{key: _seen(own, key) for key in ("relay", "plan_strategy", "code")},
                "outage_snr_db": min(thresholds_db, default=None),
                **_timing(own, point.is_live),
                "reference": reference,
                **intervals.ratio("over_reference", mbps[scheme.name], mbps[reference]),
                **_service(own),
            }
        )
    return rows


def _timing(runs: Sequence[Row], is_live: bool) -> Row:
    """Whether the hosts kept up, or for a simulation whether this one would."""
    if is_live:
        counts = {key: sum(run[key] for run in runs) for key in ("bursts", "late_bursts")}
        return dict.fromkeys(HOST_LOAD, np.nan) | counts
    return {key: float(column(runs, key).max()) for key in HOST_LOAD}


def _service(runs: Sequence[Row]) -> Row:
    """A figure that any seed lacks is NaN: a mean of the seeds that delivered would flatter."""
    row: Row = {}
    for key, most in SERVICE.items():
        estimate = intervals.mean(key, np.array([run.get(key) for run in runs], np.float64))
        row |= {name: float(np.clip(value, 0, most)) for name, value in estimate.items()}
    return row


def _seen(runs: Sequence[Row], key: str) -> str | None:
    return " ".join(sorted({word for run in runs for word in (run[key] or "").split()})) or None
