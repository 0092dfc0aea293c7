import numpy as np

from pncb.study import intervals


def test_intervals_hold_the_truth_95_times_in_100():
    rng = np.random.default_rng(1)
    hits = []
    for shared, own in rng.normal(size=(1500, 2, 20)):
        row = intervals.mean("a", 3 + own) | intervals.ratio("b", 20 + shared + own, 10 + shared)
        hits.append((row["a_low"] < 3 < row["a_high"], row["b_low"] < 2 < row["b_high"]))
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.015)
