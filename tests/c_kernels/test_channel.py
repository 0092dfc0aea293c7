import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from c_kernels.channel import (
    MAX_PATHS,
    SCATTERERS,
    FrontEnd,
    Mixer,
    PathDelays,
    PathGains,
    Scatterers,
    SentSamples,
    Signal,
    TransmitChain,
    clipped,
)
from c_kernels.native import AVAILABLE, kernels
from tests.pncb.air.bench import samples_of

TONES = np.r_[-26:0, 1:27] / 64
ONE = PathGains.of(np.ones((1, 1), np.complex64))


PHASORS = np.exp(2j * np.pi * np.random.default_rng(0).random(len(TONES))) / np.sqrt(len(TONES))


def tones_at(times):
    """A signal that fills the occupied band, known exactly between its samples."""
    lowest, neighbour = (np.exp(2j * np.pi * times * tone) for tone in (TONES[0], 1 / 64))
    return lowest * np.polyval(np.insert(PHASORS, 26, 0)[::-1], neighbour)


SOURCE = tones_at(np.arange(6000)).astype(np.complex64)


def noise(count, seed=1, rms=1.0):
    samples = np.zeros(count, np.complex64)
    FrontEnd(np.random.default_rng(seed)).render(samples, [(0, count)], [], rms)
    return samples


def noiseless(out, signals, spans=None, deaf=(), **flaws):
    front_end = FrontEnd(np.random.default_rng(0), **flaws)
    return front_end.render(out, spans or [(0, len(out))], signals, 0.0, deaf)


@settings(max_examples=15)
@given(
    count=st.integers(100, 4500),
    position=st.floats(50, 1000),
    ppm=st.floats(-100, 100),
    frequency=st.floats(-0.05, 0.05),
    paths=st.integers(1, 8),
    knots=st.integers(1, 4),
    spacing=st.just(1.0) | st.floats(0, 5),
)
def test_a_link_matches_its_formula_to_48_db(
    variant, count, position, ppm, frequency, paths, knots, spacing
):
    rng = np.random.default_rng(count)
    taps = rng.normal(size=paths) + 1j * rng.normal(size=paths)
    gains = np.outer(np.exp(0.04j * np.arange(knots)), taps).astype(np.complex64)
    step, n = 1 + ppm * 1e-6, np.arange(count)
    expected = np.exp(2j * np.pi * (0.3 + n * frequency)) * sum(
        np.interp(n + 70, 500 * np.arange(knots), gains[:, k])
        * tones_at(position + n * step - k * spacing)
        for k in range(paths)
    )
    out = np.ones(count, np.complex64)
    sweep = (position, step, 0.3, frequency)
    delays = None if spacing == 1 else PathDelays.of(spacing * np.arange(paths))
    link = PathGains.of(gains, 500, delays)
    noiseless(out, [Signal(SentSamples.of(SOURCE), link, 70, 2, *sweep)])
    power = max(np.sum(np.abs(taps) ** 2), np.mean(np.abs(expected) ** 2))
    assert np.mean(np.abs(out / 2 - expected) ** 2) < 10**-4.8 * power


def test_the_longest_delay_fits(variant):
    delays, out = PathDelays.of(np.array([0.25, MAX_PATHS - 1])), np.zeros(2000, np.complex64)
    gains = PathGains.of(np.array([[1, 1j]], np.complex64), delays=delays)
    noiseless(out, [Signal(SentSamples.of(SOURCE), gains, position=1100.99)])
    times = 1100.99 + np.arange(2000)
    expected = tones_at(times - 0.25) + 1j * tones_at(times - MAX_PATHS + 1)
    np.testing.assert_allclose(out, expected, atol=0.02)


@pytest.mark.parametrize(("first", "knots"), [(-5, 1), (10**10, 37)])
def test_scatterers_match_their_formula(variant, first, knots):
    rng = np.random.default_rng(1)
    cycles, rates = rng.random((3, SCATTERERS)), rng.uniform(-0.01, 0.01, (3, SCATTERERS))
    amplitudes, times = np.array([1, 0.5, 2], np.float32), np.arange(first, first + knots)
    expected = amplitudes * np.exp(2j * np.pi * (cycles + times[:, None, None] * rates)).sum(axis=2)
    rows = Scatterers(amplitudes, cycles, rates).rows(first, knots)
    np.testing.assert_allclose(rows, expected, atol=1e-4)


def quantised(samples, step):
    return (np.round(samples.view("f4") / step) * step).astype("f4").view("c8")


@pytest.mark.parametrize("count", [0, 1, 7, 2101])
@pytest.mark.parametrize("saturation", [np.inf, 2.0, 0.3])
def test_a_transmit_chain_matches_its_formula(variant, count, saturation):
    factors, samples, n = SOURCE[3000:3333], 0.5 * SOURCE[:count], np.arange(count)
    chain = TransmitChain(Mixer(factors, 5, 0.1 - 0.2j, 2**-6), 0.01j, -0.1 + 0.3j, 50)
    x = quantised(samples_of(clipped(samples)), 2**-6)
    x = (x + (0.1 - 0.2j) * x.conj()) * factors[(5 + 2**40 + n) % 333] + 0.01j
    held = np.minimum(np.abs(x), 1.5 * saturation)
    x *= held * (1 - 4 / 27 * (held / saturation) ** 2) / np.abs(x)
    expected = x * (1 + (-0.1 + 0.3j) * np.exp(-n / 50))
    np.testing.assert_allclose(
        samples_of(chain.send(samples, 2**40, saturation)), expected, atol=1e-5
    )


def test_a_receivers_mixer_matches_its_formula(variant):
    factors, out, n = SOURCE[3000:3333], np.zeros(4101, np.complex64), np.arange(3, 4101)
    front_end = FrontEnd(np.random.default_rng(0), mixer=Mixer(factors, 5, 0.1 - 0.2j, 2**-6))
    front_end.render(out, [(3, 4101)], [Signal(SentSamples.of(SOURCE), ONE)], 0.0, time=70)
    expected = (SOURCE[n] + (0.1 - 0.2j) * SOURCE[n].conj()) * factors[(75 + n) % 333]
    assert np.array_equal(out, quantised(out, 2**-6))
    assert np.abs((out[n] - expected).astype("c16").view("f8")).max() < 2**-7 + 1e-4


@settings(max_examples=50)
@given(
    span=st.lists(st.integers(0, 5000), min_size=2, max_size=2).map(sorted),
    deaf=st.tuples(st.integers(-100, 5100), st.integers(-100, 5100)),
    length=st.integers(0, 3000),
    delay=st.integers(-3100, 5100),
)
def test_a_whole_delay_copies_the_burst_into_the_span_alone(variant, span, deaf, length, delay):
    out, n = np.full(5000, 7, np.complex64), np.arange(5000)
    signal = Signal(SentSamples.of(SOURCE[100 : 100 + length]), ONE, position=-delay)
    noiseless(out, [signal], [span], [deaf])
    heard = (n >= delay) & (n < delay + length) & ~((n >= deaf[0]) & (n < deaf[1]))
    expected = np.where(heard, SOURCE.take(100 + n - delay, mode="wrap"), 0)
    np.testing.assert_allclose(
        out, np.where((n >= span[0]) & (n < span[1]), expected, 7), atol=1e-5
    )


def test_a_burst_keeps_both_its_tails():
    gains, outs = PathGains.of(np.ones((1, 5), np.complex64)), np.zeros((2, 600), np.complex64)
    for out, pad in zip(outs, (0, 50), strict=True):
        source = SentSamples.of(np.pad(SOURCE[:230], pad))
        noiseless(out, [Signal(source, gains, position=pad - 100.5)])
    np.testing.assert_allclose(*outs, atol=1e-5)


@given(st.tuples(*[st.floats()] * 7))
def test_no_numbers_lead_outside_the_arrays(numbers):
    out = np.full(302, 7, np.complex64)
    gains = PathGains.of(np.ones((3, 2), np.complex64), numbers[0])
    noiseless(out, [Signal(SentSamples.of(SOURCE), gains, *numbers[1:])], [(1, 301)], limit=1)
    assert out[0] == out[-1] == 7
    assert np.abs(out[1:-1].view("f4")).max() <= 1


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
        front_end.render(piece, [(0, len(piece))], [], 1.0)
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
    np.testing.assert_array_equal(samples_of(clipped(loud)).view("f4"), loud.view("f4").clip(-1, 1))
    unclipped = (loud + np.complex64(0.1 - 0.2j)).view("f4")
    out = np.zeros_like(loud)
    reported = noiseless(out, [Signal(SentSamples.of(loud), ONE)], dc=0.1 - 0.2j, limit=1)
    np.testing.assert_allclose(out.view("f4"), unclipped.clip(-1, 1), atol=1e-5)
    assert reported == np.any(np.abs(unclipped) > 1)


def test_what_is_not_finite_leaves_at_full_scale(variant):
    bad = np.tile(np.array([np.nan, -np.inf], np.float32), 21).view(np.complex64)
    assert np.all(samples_of(clipped(bad)) == 1 - 1j)


@pytest.mark.parametrize(
    "call",
    [
        lambda: SentSamples.of(SOURCE.astype(complex)),
        lambda: SentSamples.of(SOURCE[::2]),
        lambda: SentSamples.of(SOURCE).part(1, len(SOURCE)),
        lambda: SentSamples.of(SOURCE).part(-1, 5),
        lambda: SentSamples.of(SOURCE).part(5, -1),
        lambda: PathGains.of(np.ones((1, MAX_PATHS + 1), np.complex64)),
        lambda: PathGains.of(np.ones((0, 1), np.complex64)),
        lambda: PathDelays.of(np.array([0, np.nan])),
        lambda: PathDelays.of(np.array([-0.5])),
        lambda: PathDelays.of(np.array([MAX_PATHS - 0.5])),
        lambda: PathGains.of(np.ones((1, 3), np.complex64), delays=PathDelays.of(np.zeros(2))),
        lambda: TransmitChain(Mixer(SOURCE[:0])),
        lambda: noiseless(np.zeros(10, np.complex64), [], [(0, 11)]),
        lambda: noiseless(np.zeros(10, np.complex64), [], [(-1, 5)]),
        lambda: noiseless(np.zeros(10, np.float32), []),
    ],
)
def test_bad_arguments_never_reach_c(call):
    with pytest.raises((TypeError, ValueError), match="expected"):
        call()
