import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from common.histogram import Histogram

DURATIONS = st.lists(st.floats(10, 5e7), min_size=1)


def histogram_of(values):
    histogram = Histogram()
    for value in values:
        histogram.add(value)
    return histogram


@given(DURATIONS, st.floats(0, 1))
def test_percentiles_err_upwards_by_at_most_a_bin(values, share):
    exact = np.quantile(values, round(share * 64) / 64, method="inverted_cdf")
    found = histogram_of(values).percentile(round(share * 64) / 64)
    assert exact * (1 - 1e-12) <= found <= exact * 1.015


@given(DURATIONS, DURATIONS)
def test_histograms_add_subtract_and_pass_through_json(first, second):
    whole = histogram_of(first + second)
    assert (histogram_of(first) + histogram_of(second)).steps() == whole.steps()
    copy = Histogram.from_json(json.loads(json.dumps(whole.to_json())))
    rest = (copy - histogram_of(first)).to_json()
    assert rest | {"max": 0} == histogram_of(second).to_json() | {"max": 0}


def test_an_empty_one_has_no_percentile():
    assert Histogram().percentile(0.5) is None
