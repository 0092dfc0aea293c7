import math

import pytest

from pncb.compare.point import Point
from pncb.compare.schemes import schemes_for
from pncb.compare.summary import summarise_runs
from pncb.compare.table import real_time_in_words


def runs(scheme, mbps_by_seed):
    return [
        {"scheme": scheme, "down_bps": 1e6 * mbps, "up_bps": 0.5e6 * mbps, "outage_snr_db": None}
        | {"relay": "r1", "plan_strategy": scheme, "code": "ldpc"}
        | {"busiest_load": 0.1 * seed, "slow_frames": 0}
        for seed, mbps in enumerate(mbps_by_seed)
    ]


def summary(every, traffic="both"):
    schemes = schemes_for(run["scheme"] for run in every)
    return summarise_runs(Point({}, None, schemes, [], 1.0, traffic), every)


def test_ratios_are_paired_by_seed_and_share_one_reference():
    every = runs("three-slot", [2, 2, 2]) + runs("pnc-b", [2, 4, 8]) + runs("auto", [9, 9, 9])
    _, ours, _, sc_pnc = summary(every + runs("sc-pnc", [1, 2, 4]))
    assert (ours["rival"], sc_pnc["rival"]) == ("sc-pnc", "three-slot")
    assert (ours["over_rival_low"], ours["over_rival_high"]) == pytest.approx((2, 2))
    assert (sc_pnc["reference"], sc_pnc["over_reference_low"]) == ("pnc-b", pytest.approx(0.5))
    assert ours["goodput_mbps"] == pytest.approx(0.75 * 14 / 3)
    assert ours["busiest_load"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    "traffic", ["down", [{"ue": "u1", "model": "saturated", "direction": "down"}]]
)
def test_one_seed_has_no_interval_and_a_download_counts_one_direction(traffic):
    (row,) = summary(runs("pnc-b", [6]), traffic)
    assert (row["goodput_mbps"], row["rival"]) == (6, None)
    assert math.isnan(row["goodput_mbps_high"])


def test_a_seed_that_delivered_nothing_leaves_no_flattering_delay():
    served, starved = runs("pnc-b", [1, 1])
    (row,) = summary([served | {"loss": 0, "delay_p95_ms": 9}, starved | {"loss": 1}])
    assert (row["loss_low"], row["loss"], row["loss_high"]) == (0, 0.5, 1)
    assert math.isnan(row["delay_p95_ms"])


@pytest.mark.parametrize(
    ("load", "slow_frames", "verdict"), [(0.4, 0, "likely"), (0.4, 0.1, "doubtful"), (1.2, 0, "no")]
)
def test_real_time_needs_both_a_low_load_and_few_slow_frames(load, slow_frames, verdict):
    row = {"busiest_load": load, "slow_frames": slow_frames}
    assert real_time_in_words(row).startswith(verdict)
