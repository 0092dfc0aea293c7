import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from basestation.ascent import boundary_ratio, optimum_linear, optimum_planar
from basestation.rates import Links, Powers, fractions, r_pnc_b, r_upper_bound
from common.config.schema import Model

TABLE_I = Powers(46.0, 30.0, 23.0)
models = st.builds(
    Model,
    path_loss_exponent=st.floats(1, 8),
    reference_distance_m=st.floats(0.01, 100),
    noise_dbm=st.floats(-130, -60),
    step_size=st.floats(1e-4, 1),
)
any_powers = st.builds(Powers, *[st.floats(-20, 60)] * 3)


@pytest.mark.parametrize(
    ("user_m", "optimum_m", "rate", "rho_ma"),
    [
        (100, 80.7, 8.164, 0.421),
        (400, 322.8, 4.303, 0.358),
        (800, 565.2, 2.340, 0.386),
        (1000, 678.9, 1.758, 0.400),
    ],
)
def test_known_optima(user_m, optimum_m, rate, rho_ma):
    found_m = optimum_linear(Model(), TABLE_I, user_m)
    links = Links.modelled(Model(), TABLE_I, found_m, user_m - found_m)
    assert found_m == pytest.approx(optimum_m, abs=0.06)
    assert r_pnc_b(links) == pytest.approx(rate, abs=6e-4)
    assert fractions(links)[0] == pytest.approx(rho_ma, abs=6e-4)


def test_boundary_ratio():
    assert boundary_ratio(Model(), TABLE_I) == pytest.approx(1.23899, abs=1e-5)


@settings(max_examples=200)
@given(models, any_powers, st.floats(0, 2000) | st.floats(0, 1e6))
@example(Model(), TABLE_I, 0.0)
@example(Model(), TABLE_I, 15.0)
@example(Model(), TABLE_I, 25.0)
@example(Model(), Powers(10, 10, 10), 500.0)
@example(Model(), Powers(23, 30, 46), 800.0)
@example(Model(), Powers(46, 23, 23), 60.0)
def test_no_point_on_the_line_beats_the_ascent(model, powers, user_m):
    def rate(relay_m):
        return r_upper_bound(Links.modelled(model, powers, relay_m, user_m - relay_m))

    found_m = optimum_linear(model, powers, user_m)
    assert 0 <= found_m <= user_m
    assert rate(found_m) >= rate(np.linspace(0, user_m, 2001)).max() * (1 - 1e-6)


@settings(max_examples=30)
@given(st.tuples(st.floats(-1400, 1400), st.floats(-1400, 1400)))
@example((0.0, 0.0))
def test_no_point_in_the_plane_beats_the_ascent(user):
    def rate(relays):
        lengths_m = cdist([(0, 0), user], np.reshape(relays, (-1, 2)))
        return r_upper_bound(Links.modelled(Model(), TABLE_I, *lengths_m)).max()

    axis = np.linspace(-1, 1, 101) * math.hypot(*user)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    assert rate(optimum_planar(Model(), TABLE_I, user)) >= rate(grid) * (1 - 1e-6)


def test_the_objective_has_one_peak_but_is_log_concave_only_for_far_users():
    for user_m in range(25, 1401, 5):
        end_m = min(user_m / boundary_ratio(Model(), TABLE_I), user_m - 10)
        relay_m = np.linspace(user_m / 2, end_m, 201)
        links = Links.modelled(Model(), TABLE_I, relay_m, user_m - relay_m)
        slopes = np.diff(np.log(r_upper_bound(links)))
        assert (np.diff(np.sign(slopes)) <= 0).all()
        assert (np.diff(slopes) <= 0).all() == (user_m > 410)
