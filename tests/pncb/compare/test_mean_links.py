import math

import pytest
from scipy.special import exp1

from basestation.rates import r_upper_bound
from pncb.compare.mean_links import mean_links, paper_bound_mbps

#: 192 data tones in a symbol of 286 samples, at 5 MS/s.
MEGATONES_PER_SECOND = 192 / 286 * 5


def test_the_bound_on_a_still_channel_is_equation_10(edge_cell):
    (links,) = mean_links(edge_cell())
    expected = MEGATONES_PER_SECOND * r_upper_bound(links).max()
    assert paper_bound_mbps(edge_cell()) == pytest.approx(expected)


def test_the_bound_under_fading_agrees_with_the_closed_form(edge_cell):
    def mean_capacity(*snrs_db):
        # The least of exponential variables is exponential, with the sum of their rates.
        rate = sum(10 ** (-snr_db[1] / 10) for snr_db in snrs_db)
        return math.exp(rate) * exp1(rate) / math.log(2)

    (links,) = mean_links(edge_cell())
    ma, bc = mean_capacity(*links[:2]), mean_capacity(*links[2:])
    expected = MEGATONES_PER_SECOND * ma * bc / (ma + bc)
    assert paper_bound_mbps(edge_cell("air.fading=rayleigh")) == pytest.approx(expected, rel=0.003)


def test_a_cell_that_the_equation_does_not_describe_has_no_bound(edge_cell):
    assert paper_bound_mbps(edge_cell("air.shadowing_db=6")) is None
