import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from c_kernels.channel import MAX_PATHS, FrontEnd, Sweep, add_burst, clipped
from c_kernels.native import AVAILABLE, kernels

TONES = np.r_[-26:0, 1:27] / 64
ONE = np.ones((1, 1), np.complex64)


def tones_at(times):
    """A signal that fills the occupied band, known exactly between its samples."""
    phases = np.random.default_rng(0).random(len(TONES))
    return np.exp(2j * np.pi * (np.outer(times, TONES) + phases)).sum(axis=1) / np.sqrt(len(TONES))


SOURCE = tones_at(np.arange(3000)).astype(np.complex64)


def noise(count, seed=1, rms=1.0):
    samples = np.zeros(count, np.complex64)
    FrontEnd(np.random.default_rng(seed)).receive(samples, rms)
    return samples


@settings(max_examples=25)
@given(
    count=st.integers(100, 1500),
    position=st.floats(50, 1000),
    ppm=st.floats(-100, 100),
    frequency=st.floats(-0.05, 0.05),
    paths=st.integers(1, 20),
    knots=st.integers(1, 4),
)
def test_a_link_matches_its_formula_to_48_db(
    variant, count, position, ppm, frequency, paths, knots
):
    rng = np.random.default_rng(count)
    taps = rng.normal(size=paths) + 1j * rng.normal(size=paths)
    gains = np.outer(np.exp(0.04j * np.arange(knots)), taps).astype(np.complex64)
    step, n = 1 + ppm * 1e-6, np.arange(count)
    expected = np.exp(2j * np.pi * (0.3 + n * frequency)) * sum(
        np.interp(n, 500 * np.arange(knots), gains[:, k]) * tones_at(position + n * step - k)
        for k in range(paths)
    )
    out = np.ones(count, np.complex64)
    add_burst(out, SOURCE, Sweep(position, step, 0.3, frequency), gains, 500)
    assert np.mean(np.abs(out - 1 - expected) ** 2) < 10**-4.8 * np.sum(np.abs(taps) ** 2)


@given(count=st.integers(0, 700), length=st.integers(0, 300), delay=st.integers(-400, 800))
def test_a_whole_delay_copies_the_burst_and_nothing_beside_it(variant, count, length, delay):
    guarded = np.zeros(count + 2, np.complex64)
    add_burst(guarded[1:-1], SOURCE[100 : 100 + length], Sweep(-delay), ONE)
    index = np.arange(count) - delay
    expected = np.where((index >= 0) & (index < length), SOURCE[100 + index], 0)
    np.testing.assert_allclose(guarded, np.r_[0, expected, 0], atol=1e-5)


def test_reach_covers_all_that_a_burst_touches():
    sweep, out = Sweep(-100.5, 1.0001), np.zeros(400, np.complex64)
    add_burst(out, SOURCE[:150], sweep, np.ones((1, 5), np.complex64))
    start, stop = sweep.reach(150, 5)
    touched = np.flatnonzero(out)
    assert 0 <= touched[0] - start <= 2
    assert 1 <= stop - touched[-1] <= 3


def test_noise_is_gaussian_out_to_its_tails():
    values = noise(4_000_000, rms=np.sqrt(2)).view(np.float32)
    assert np.mean(values**2, dtype=float) == pytest.approx(1, abs=0.002)
    assert stats.kstest(values[:200_000], "norm").pvalue > 0.01
    for sigmas in (1, 2, 3, 4, 4.5):
        expected = len(values) * stats.norm.sf(sigmas)
        for tail in (values > sigmas, values < -sigmas):
            assert abs(np.count_nonzero(tail) - expected) < 4 * np.sqrt(expected)


def test_noise_is_white_and_circular_and_never_repeats():
    front_end, samples = FrontEnd(np.random.default_rng(2)), np.zeros(1 << 17, np.complex64)
    for piece in np.array_split(samples, 100):
        front_end.receive(piece, 1.0)
    for series in (samples, np.abs(samples) ** 2 - 1):
        correlation = np.fft.ifft(np.abs(np.fft.fft(series)) ** 2)
        assert np.abs(correlation[1:]).max() < 5.5 * np.sqrt(len(series))
    assert abs(np.mean(samples**2)) < 0.01


def test_every_variant_draws_the_portable_noise(variant):
    drawn = noise(1001)
    kernels.select(AVAILABLE[0])
    np.testing.assert_allclose(drawn, noise(1001), atol=1e-4)


@pytest.mark.parametrize("count", [0, 1, 15, 16, 77])
def test_both_ends_clip_i_and_q_apart(variant, count):
    loud = 2 * SOURCE[:count]
    np.testing.assert_array_equal(clipped(loud).view("f4"), loud.view("f4").clip(-1, 1))
    unclipped = (loud + np.complex64(0.1 - 0.2j)).view("f4")
    reported = FrontEnd(np.random.default_rng(0), 0.1 - 0.2j, limit=1).receive(loud, 0.0)
    np.testing.assert_allclose(loud.view("f4"), unclipped.clip(-1, 1), atol=1e-6)
    assert reported == np.any(np.abs(unclipped) > 1)


def test_what_is_not_finite_leaves_at_full_scale(variant):
    bad = np.tile(np.array([np.nan, -np.inf], np.float32), 21).view(np.complex64)
    assert np.all(clipped(bad) == 1 - 1j)


@pytest.mark.parametrize(
    ("source", "sweep", "gains"),
    [
        (SOURCE.astype(complex), Sweep(0), ONE),
        (SOURCE[::2], Sweep(0), ONE),
        (SOURCE, Sweep(np.nan), ONE),
        (SOURCE, Sweep(0, 2), ONE),
        (SOURCE, Sweep(0), np.ones((1, MAX_PATHS + 1), np.complex64)),
        (SOURCE, Sweep(0), np.ones((0, 1), np.complex64)),
    ],
)
def test_bad_arguments_never_reach_c(source, sweep, gains):
    with pytest.raises((TypeError, ValueError), match="expected"):
        add_burst(np.zeros(10, np.complex64), source, sweep, gains)
