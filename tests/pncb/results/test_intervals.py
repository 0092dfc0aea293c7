import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
