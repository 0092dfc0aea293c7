import numpy as np
import pytest

from pncb.report.series import Series


def test_bins_hold_weighted_means_and_gaps_stay_empty():
    series = Series(400.0)
    series.add(("rate",), 1.25, 1.25, 10 * 1.25, 1.25)
    series.add(("rate",), 3.0, 1.75, 30 * 1.75, 1.75)
    series.add(("rate",), 400.0, 0.0, 7, 1)
    values = series.values("rate")
    assert values[[0, 1, 2, 399]] == pytest.approx([10, 25, 30, 7])
    assert np.isnan(values[3:399]).all()
