import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from pncb.air.multipath import FadingPaths, Profile, draw_taps, power_profile


@pytest.mark.parametrize("spread", [0.25, 1, 2.5, 10])
def test_the_profile_has_the_delay_spread_asked_for(spread):
    powers = power_profile(spread)
    delays = np.arange(len(powers))
    assert powers.sum() == pytest.approx(1)
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(spread, rel=0.02)


@given(st.floats(0, 5), st.integers(0, 1000))
def test_a_fixed_draw_has_unit_gain_over_the_occupied_tones(spread, seed):
    response = np.fft.fft(draw_taps(spread, np.random.default_rng(seed)), 64)
    assert np.mean(np.abs(response[np.r_[1:27, -26:0]]) ** 2) == pytest.approx(1, abs=1e-5)


def test_fading_is_rayleigh_with_unit_mean_gain_and_clarkes_correlation():
    paths = FadingPaths(Profile(power_profile(0.3)), 1e-4, np.random.default_rng(1))
    assert paths.knot_samples == pytest.approx(100)
    gains = paths.rows(0, 30_000)
    assert np.mean(np.abs(gains) ** 2, axis=0) == pytest.approx(power_profile(0.3), rel=0.05)
    first = gains[:, 0] / np.sqrt(np.mean(np.abs(gains[:, 0]) ** 2))
    assert stats.kstest(np.abs(first) ** 2, "expon").statistic < 0.03
    for lag in (10, 38, 60):
        expected = special.j0(2 * np.pi * 1e-4 * lag * 100)
        assert np.mean(first[lag:] * first[:-lag].conj()) == pytest.approx(expected, abs=0.05)


def test_without_doppler_a_fade_stands_still():
    paths = FadingPaths(Profile(power_profile(0)), 0, np.random.default_rng(1))
    first, later = paths.rows(0, 2)
    assert later == pytest.approx(first, abs=1e-4)
