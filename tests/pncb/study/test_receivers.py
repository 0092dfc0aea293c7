"""The studies that run the real receiver."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.config.changes import edited
from pncb.results.rows import grouped
from pncb.study import decoding, pairs, sensitivity
from pncb.study.ideal import ideal_outcome


@pytest.mark.parametrize(
    ("snrs_db", "expected"),
    [
        ((0, 0), {"xor_cd": 0.48, "rmud": 0.78, "joint": 1.0}),
        ((-1, 1), {"xor_cd": 0.32, "rmud": 0.34, "sic": 0.95, "joint": 0.96}),
        ((-1, -1), {"rmud": 0.0, "joint": 0.91}),
    ],
)
def test_the_ideal_receiver_agrees_with_an_independent_simulation(snrs_db, expected):
    rng, blocks = np.random.default_rng(1), 60
    counts = Counter(ideal_outcome(rng, 1504, *snrs_db) for _ in range(blocks))
    row = pairs.successes(counts, blocks)
    for stage, share in expected.items():
        assert row[f"{stage}_low"] - 0.03 <= share <= row[f"{stage}_high"] + 0.03


def test_table_iii_counts_a_block_that_both_rescue_in_both_shares():
    outcomes = Counter(xor_cd=60, rmud=4, sic=16, joint=5, partial=10, failed=5, single=33)
    row = pairs.summarise(outcomes + Counter(rmud_only=1, both=3, sic_only=16, neither=20))
    assert [row[key] for key in ("blocks", "xor_cd", "sic", "joint")] == [100, 0.6, 0.8, 0.85]
    assert [row[key] for key in ("gain", "rmud_share", "sic_share")] == [0.2, 0.2, 0.95]
    assert (row["xor_cd_low"], row["xor_cd_high"]) == pytest.approx((0.502, 0.691), abs=1e-3)
    assert pairs.summarise(Counter(xor_cd=5))["sic_share"] is None


@given(st.floats(-1.9, 0.9), st.floats(1.0, 2.5))
def test_the_crossing_of_a_waterfall_is_found(edge_db, steepness):
    rows = [
        {"ue_snr_db": snr_db, "blocks": 10**9, "p": 0.9 ** math.exp(steepness * (edge_db - snr_db))}
        for snr_db in np.arange(-2, 1.5, 0.5)
    ]
    assert sensitivity.crossing_db(rows, "p") == pytest.approx(edge_db, abs=1e-6)
    assert math.isnan(sensitivity.crossing_db(rows[:1], "p"))


def test_a_block_that_is_never_detected_counts_as_lost(settings):
    task = decoding.tasks(settings)[0] | {"ue_snr_db": -30}
    row = pairs.summarise(decoding.measure(settings, task, np.random.default_rng(1))["counts"])
    assert (row["blocks"], row["joint"]) == (settings.trials, 0)


def test_decoding_is_easy_at_the_papers_pairs_and_hard_when_balanced(tables_of):
    rows = grouped(tables_of("decoding", trials=2)["decoding"], "experiment")
    assert np.mean([row["xor_cd"] for row in rows["paper",]]) > 0.9
    balanced = [r for r in rows["balance",] if r["basestation_snr_db"] <= r["ue_snr_db"] + 1]
    assert np.mean([row["xor_cd"] for row in balanced]) < 0.7


def test_the_real_receiver_is_near_the_ideal(tables_of):
    rows = grouped(tables_of("sensitivity", trials=2)["sensitivity"], "receiver")
    real, ideal = (
        np.mean([r.get("joint", r.get("alone")) for r in half]) for half in rows.values()
    )
    assert 0.5 < ideal < 0.9
    assert real == pytest.approx(ideal, abs=0.15)


def test_the_ideal_sic_subtracts_a_guess_that_still_has_errors():
    def outcome(seed, *stages):
        return ideal_outcome(np.random.default_rng(seed), 1504, -1.0, -1.0, stages=stages)

    neither_came_out = [seed for seed in range(20) if outcome(seed, "rmud") == "failed"]
    assert any(outcome(seed, "rmud", "sic") != "failed" for seed in neither_came_out)


def test_with_ldpc_nine_blocks_in_ten_survive_with_both_senders_under_the_noise(settings):
    ldpc = settings._replace(config=edited(settings.config, {"cell.code": "ldpc"}), trials=80)
    points = grouped(sensitivity.tasks(ldpc), "receiver", "gap_db", "ue_snr_db", "block_bytes")

    def recovered(receiver, snr_db, blocks):
        task = points[receiver, 0, -2.3, 500][0] | {"blocks": blocks, "ue_snr_db": snr_db}
        counts = sensitivity.measure(ldpc, task, np.random.default_rng(1))["counts"]
        return pairs.successes(counts, blocks)["joint"]

    assert recovered("real", -2.3, 80) >= 0.9
    assert recovered("ideal", -2.3, 20) >= 0.9
    assert recovered("ideal", -4.2, 10) < 0.5
