import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from pncb.results import intervals


def test_intervals_hold_the_truth_95_times_in_100():
    rng = np.random.default_rng(1)
    hits = []
    for shared, own in rng.normal(size=(1500, 2, 20)):
        row = intervals.mean("a", 3 + own) | intervals.ratio("b", 20 + shared + own, 10 + shared)
        hits.append((row["a_low"] < 3 < row["a_high"], row["b_low"] < 2 < row["b_high"]))
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.015)


@given(st.integers(0, 10**6), st.integers(0, 10**6))
def test_wilsons_ends_are_where_the_score_test_just_rejects(successes, failures):
    trials = successes + failures
    row = intervals.share("p", successes, trials)
    if not trials:
        assert row == {"p": None, "p_low": None, "p_high": None}
        return
    assert 0 <= row["p_low"] <= row["p"] <= row["p_high"] <= 1
    for end in (row["p_low"], row["p_high"]):
        deviation = np.sqrt(end * (1 - end) / trials)
        assert abs(row["p"] - end) == pytest.approx(1.959964 * deviation, rel=1e-5)


@given(st.integers(0, 30), st.integers(0, 30).filter(bool))
def test_clusters_that_fail_whole_give_the_exact_binomial_interval(failed, clean):
    row = intervals.clustered_share("p", np.repeat([1.0, 0.0], [failed, clean]), 1.0)
    exact = binomtest(failed, failed + clean).proportion_ci(method="exact")
    assert (row["p_low"], row["p_high"]) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("failing", [0.01, 0.1, 0.8])
def test_the_interval_of_bursty_errors_holds_the_truth(failing):
    """Most failed bursts have few wrong bits, and a few have nearly half."""
    rng = np.random.default_rng(1)
    runs = (rng.random((300, 100)) < failing) * 0.5 * rng.random((300, 100)) ** 8
    truth = failing * 0.5 / 9
    rows = [intervals.clustered_share("p", shares, 0.5) for shares in runs]
    assert np.mean([row["p_low"] <= truth <= row["p_high"] for row in rows]) >= 0.95
    if failing > 0.5:
        assert np.median([row["p_high"] / row["p_low"] for row in rows]) < 3
