import math

import pytest

from pncb.compare.schemes import schemes_for
from pncb.compare.summary import summarise_runs
from pncb.compare.table import real_time_in_words


def runs(scheme, mbps_by_seed, variant=0, traffic="both"):
    return [
        {"scheme": scheme, "variant": variant, "seed": seed, "traffic": traffic}
        | {"down_bps": 1e6 * mbps, "up_bps": 0.5e6 * mbps, "outage_snr_db": variant}
        | {"relay": "r1", "plan_strategy": scheme, "code": "ldpc"}
        | {"busiest_load": 0.1 * seed, "slow_frames": 0}
        for seed, mbps in enumerate(mbps_by_seed)
    ]


def test_ratios_are_paired_by_seed_and_against_the_strongest_variant_of_any_rival(edge_cell):
    schemes = schemes_for(edge_cell(), ["pnc-b", "sc-pnc", "three-slot", "auto"])
    every = runs("pnc-b", [2, 4, 8]) + runs("three-slot", [2, 2, 2]) + runs("auto", [9, 9, 9])
    every += runs("sc-pnc", [3, 1, 1]) + runs("sc-pnc", [1, 2, 4], variant=1)[::-1]
    ours, sc_pnc, _, _ = summarise_runs(schemes, every)
    assert (ours["rival"], sc_pnc["rival"], sc_pnc["outage_snr_db"]) == ("sc-pnc", "three-slot", 1)
    assert (ours["over_rival_low"], ours["over_rival_high"]) == pytest.approx((2, 2))
    assert ours["goodput_mbps"] == pytest.approx(0.75 * 14 / 3)
    assert ours["busiest_load"] == pytest.approx(0.2)


def test_one_seed_has_no_interval_and_a_download_counts_one_direction(edge_cell):
    (row,) = summarise_runs(schemes_for(edge_cell(), ["pnc-b"]), runs("pnc-b", [6], 0, "down"))
    assert (row["goodput_mbps"], row["rival"]) == (6, None)
    assert math.isnan(row["goodput_mbps_high"])


@pytest.mark.parametrize(
    ("load", "slow_frames", "verdict"), [(0.4, 0, "likely"), (0.4, 0.1, "doubtful"), (1.2, 0, "no")]
)
def test_real_time_needs_both_a_low_load_and_few_slow_frames(load, slow_frames, verdict):
    row = {"busiest_load": load, "slow_frames": slow_frames}
    assert real_time_in_words(row).startswith(verdict)
