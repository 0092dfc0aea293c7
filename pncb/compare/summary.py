"""From the runs on one air to a row for each scheme. Ratios are paired by seed."""

from collections.abc import Sequence

import numpy as np

from common.link_model import Floats
from pncb.compare.schemes import Scheme
from pncb.experiment.runs import TRAFFIC
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped


def goodput_mbps(runs: Sequence[Row]) -> Floats:
    """Of each run, the mean of the directions that it saturated."""
    ways = TRAFFIC[runs[0]["traffic"]]
    return np.asarray(np.mean([column(runs, f"{way}_bps") for way in ways], axis=0) / 1e6)


def strongest_variants(runs: Sequence[Row]) -> dict[str, list[Row]]:
    """For each scheme, the runs of its variant that carried most, in order of seed."""
    chosen = {}
    for (scheme,), own in grouped(sorted(runs, key=lambda run: run["seed"]), "scheme").items():
        variants = [rows for _, rows in sorted(grouped(own, "variant").items())]
        chosen[scheme] = max(variants, key=lambda rows: goodput_mbps(rows).mean())
    return chosen


def goodput_by_scheme(runs: Sequence[Row]) -> dict[str, Floats]:
    """Mbit/s on each seed."""
    return {name: goodput_mbps(own) for name, own in strongest_variants(runs).items()}


def strongest(names: Sequence[str], mbps: dict[str, Floats]) -> str:
    return max(names, key=lambda name: mbps[name].mean())


def summarise_runs(schemes: Sequence[Scheme], runs: Sequence[Row]) -> list[Row]:
    """`rival` is the strongest of the other schemes that don't use PNC-B."""
    runs_of, mbps = strongest_variants(runs), goodput_by_scheme(runs)
    rows = []
    for scheme in schemes:
        own = runs_of[scheme.name]
        rivals = [s.name for s in schemes if s.is_rival and s.strategy != scheme.strategy]
        rival = strongest(rivals, mbps) if rivals else None
        rival_mbps = mbps[rival] if rival else np.zeros(len(own))
        rows.append(
            {
                "scheme": scheme.name,
                **intervals.mean("goodput_mbps", mbps[scheme.name]),
                **intervals.mean("down_mbps", column(own, "down_bps") / 1e6),
                **intervals.mean("up_mbps", column(own, "up_bps") / 1e6),
                "rival": rival,
                **intervals.ratio("over_rival", mbps[scheme.name], rival_mbps),
                **{key: _seen(own, key) for key in ("relay", "plan_strategy", "code")},
                "outage_snr_db": own[0]["outage_snr_db"],
                **{key: float(column(own, key).max()) for key in ("busiest_load", "slow_frames")},
            }
        )
    return rows


def _seen(runs: Sequence[Row], key: str) -> str | None:
    return " ".join(sorted({word for run in runs for word in (run[key] or "").split()})) or None
