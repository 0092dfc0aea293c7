import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from basestation import rates
from basestation.rates import Links

any_links = st.builds(Links, *[st.floats(allow_nan=True, allow_infinity=True)] * 4)


def test_each_equation_by_hand():
    links = Links(*(10 * np.log10([63, 7, 15, 31])))
    lattice = math.log2(7 / 70 + 7)
    assert rates.r_ma(links) == pytest.approx(3)
    assert rates.r_ma_lattice(links) == pytest.approx(lattice)
    assert rates.r_bc(links) == pytest.approx(4)
    assert rates.r_pnc(links) == pytest.approx(lattice / 2)
    assert rates.r_pnc_b(links) == pytest.approx(4 * lattice / (4 + lattice))
    assert rates.fractions(links)[0] == pytest.approx(4 / (4 + lattice))
    assert rates.r_upper_bound(links) == pytest.approx(12 / 7)
    assert rates.r_four_slot(links) == pytest.approx(1 / (1 / 6 + 1 / 3 + 1 / 4 + 1 / 5))


def test_the_lattice_rate_is_clamped_at_zero():
    assert rates.r_ma_lattice(Links(20.0, -5.0, 20.0, 20.0)) == 0


@given(any_links)
def test_rates_are_finite_and_ordered_for_any_input(links):
    slack = 1e-9
    assert 0 <= rates.r_pnc(links) <= rates.r_pnc_b(links) + slack
    assert rates.r_pnc_b(links) <= rates.r_upper_bound(links) + slack < math.inf
    assert 0 <= rates.r_four_slot(links) <= rates.r_upper_bound(links) + slack
    assert sum(rates.fractions(links)) == pytest.approx(1)


def test_arrays_broadcast_like_scalars():
    together = rates.r_pnc_b(Links(np.array([30.0, 20.0]), np.array([[5.0], [9.0]]), 12.0, 15.0))
    assert together[1, 0] == pytest.approx(rates.r_pnc_b(Links(30.0, 9.0, 12.0, 15.0)))
