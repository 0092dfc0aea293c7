"""Jakes' fading with a delay spread of 400 ns, measured every 10 ms on quarters of 4 MHz."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.phy.prediction import FadePredictor

LINKS, HORIZON = 24, 3


def fading(doppler_hz, frames):
    """[frames, links, subbands] of power, with a mean of 1."""
    rng, rays = np.random.default_rng(1), (LINKS, 40, 1)
    shift_hz = doppler_hz * np.cos(rng.uniform(0, 2 * np.pi, rays))
    cycles = rng.random(rays) + rng.exponential(400e-9, rays) * np.linspace(-2e6, 2e6, 16)
    in_time = np.exp(2j * np.pi * shift_hz * 0.01 * np.arange(frames)).transpose(0, 2, 1)
    tones = abs(in_time @ np.exp(2j * np.pi * cycles)) ** 2 / 40
    return tones.reshape(LINKS, frames, 4, 4).mean(axis=3).transpose(1, 0, 2).astype(np.float32)


def predict(measured):
    predictor, offsets = FadePredictor(LINKS, 4, HORIZON), []
    for powers in measured:
        predictor.add(powers)
        offsets.append(predictor.offsets_db())
    return np.array(offsets), predictor.correlation()


def explained(offsets, powers, first):
    """The share of the variance, in dB, that the offsets take away from then on."""
    truth = 10 * np.log10(powers[first + HORIZON :])
    return 1 - np.var(truth - offsets[first:-HORIZON]) / np.var(truth)


def noisy(powers):
    return powers * np.random.default_rng(2).normal(1, 0.05, powers.shape) * 1e-6


def test_walking_fades_are_followed_within_half_a_second():
    powers = fading(5, 400)
    offsets, correlation = predict(noisy(powers))
    assert (abs(offsets[:8]) < 1e-6).all()
    assert explained(offsets[:70], powers[:70], 50) > 0.5
    assert explained(offsets, powers, 200) > 0.55
    assert np.mean(correlation**2) == pytest.approx(explained(offsets, powers, 200), abs=0.12)
    assert np.mean(10 ** (offsets[200:] / 10)) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("doppler_hz", "most_db"), [(20, 0.4), (100, 0.1)])
def test_quick_fades_give_small_offsets_that_do_no_harm(doppler_hz, most_db):
    powers = fading(doppler_hz, 400)
    offsets, correlation = predict(noisy(powers))
    assert offsets[50:].std() < most_db
    assert explained(offsets, powers, 50) > -0.01
    assert correlation.mean() < 0.15


def test_a_still_channel_gives_its_offsets_even_after_a_gap():
    powers = fading(0, 60)
    measured = powers.copy()
    measured[50:] = np.nan
    expected = 10 * np.log10(powers[0] / powers[0].mean(axis=1, keepdims=True))
    np.testing.assert_allclose(predict(measured)[0][[30, -1]], [expected] * 2, atol=0.2)


@pytest.mark.parametrize(("every", "lost", "least"), [(1, 0.2, 0.4), (2, 0, 0.4), (4, 0, 0.1)])
def test_gaps_cost_only_what_they_hide(every, lost, least):
    powers = fading(5, 400)
    measured = noisy(powers)
    is_turn = (np.arange(400)[:, None] + np.arange(LINKS)) % every == 0
    measured[~is_turn | (np.random.default_rng(3).random(is_turn.shape) < lost)] = np.nan
    assert explained(predict(measured)[0], powers, 200) > least


def test_a_link_that_falls_silent_returns_to_its_mean():
    measured = fading(5, 130)
    measured[100:] = np.nan
    offsets, correlation = predict(measured)
    assert offsets[-1].std() < 0.3 < 2 < offsets[99].std()
    assert np.median(correlation) < 0.05


def test_one_wild_measurement_does_not_spoil_the_fit():
    powers = fading(5, 400)
    measured = powers.copy()
    measured[100] *= 1e8
    assert explained(predict(measured)[0], powers, 200) > 0.4


@settings(max_examples=30)
@given(st.lists(st.floats(width=32), min_size=1, max_size=30))
def test_any_numbers_give_finite_answers(values):
    predictor = FadePredictor(2, 1, HORIZON)
    for powers in np.resize(np.float32(values), (40, 2, 1)):
        predictor.add(powers)
        assert np.isfinite(predictor.offsets_db()).all()
        assert ((predictor.correlation() >= 0) & (predictor.correlation() <= 1)).all()
