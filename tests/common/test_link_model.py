import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.config.schema import Model
from common.link_model import distance_m, snr_db


def test_matches_equations_1_and_2_in_watts():
    distances_m = np.array([10.0, 280.0, 1000.0])
    p_bar_mw = (299_792_458 / (4 * np.pi * 1.9e9)) ** 2 * 10**1.7 * 10**2.3
    expected = 10 * np.log10(p_bar_mw * distances_m**-3.7 / 10**-10.4)
    np.testing.assert_allclose(snr_db(Model(), 23.0, distances_m), expected)


@given(st.floats(-20, 60), st.floats(0, 1e5), st.floats(1, 8))
def test_distance_inverts_snr_and_is_held_at_d0(power_dbm, length_m, exponent):
    model = Model(path_loss_exponent=exponent)
    found_m = distance_m(model, power_dbm, snr_db(model, power_dbm, length_m))
    assert found_m == pytest.approx(max(length_m, 10.0))


def test_an_snr_above_the_models_reach_means_d0():
    assert distance_m(Model(), 23.0, 150.0) == 10.0
