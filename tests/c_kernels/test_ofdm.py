import numpy as np
import pytest

from c_kernels import ofdm
from c_kernels.native import kernels, pointer
from c_kernels.ofdm import MARGIN, SYMBOL, TONES, TRAINING_SAMPLES, from_grid, new_grid, to_grid
from common.fec.mcs import parse_mcs
from common.phy.numerology import FORMAT_1, FORMAT_2
from common.phy.receiver import BurstReceiver
from common.phy.waveform import COLLISION, Shape
from pncb.experiment.trials import DUE, Impairments, Trials


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("symbols", [1, 3, 131])
def test_modulate_matches_numpy(variant, symbols):
    rng = np.random.default_rng(symbols)
    tones, known = noise(rng, symbols, 52), COLLISION[1].known(FORMAT_1, symbols)
    samples = np.zeros(FORMAT_1.burst_samples(1, symbols), np.complex64)
    ofdm.Modulator(FORMAT_1, known, to_grid(tones), samples).modulate(0.003, 52**0.5)
    tones[:, 48:] = np.outer(known.pilots, [0, 0, 1, 1])
    bins = np.zeros((4 + symbols, 64), complex)
    bins[:, TONES] = np.vstack([from_grid(known.training), tones * from_grid(known.rotation)])
    bodies = np.fft.ifft(bins) * 64
    expected = np.hstack([bodies[:, -16:], bodies]).ravel()
    expected *= np.exp(2j * np.pi * 0.003 * np.arange(len(expected)))
    np.testing.assert_allclose(samples, expected, atol=1e-4)


@pytest.mark.parametrize("symbols", [1, 3, 131])
def test_demodulate_matches_numpy(variant, symbols):
    samples = noise(np.random.default_rng(symbols), symbols * SYMBOL - 16) + np.complex64(3 - 2j)
    grid = new_grid(symbols)
    ofdm.demodulate(samples, -0.002, grid)
    turned = (samples - samples.mean()) * np.exp(2j * np.pi * 0.002 * np.arange(len(samples)))
    windows = np.append(turned, np.zeros(16)).reshape(symbols, SYMBOL)[:, :64]
    np.testing.assert_allclose(from_grid(grid), np.fft.fft(windows)[:, TONES], atol=2e-4)
    assert not grid[:, :, 52:].any()


@pytest.mark.parametrize("lags", [1, 67, 512])
def test_correlate_matches_numpy(variant, lags):
    rng = np.random.default_rng(lags)
    pattern, samples = noise(rng, TRAINING_SAMPLES), noise(rng, lags + TRAINING_SAMPLES - 1)
    score = np.zeros(lags, np.float32)
    ofdm.correlate(samples, pattern, score)
    centred = samples - samples.mean()
    heard = np.convolve(abs(centred) ** 2, np.ones(TRAINING_SAMPLES), "valid")
    expected = abs(np.correlate(centred, pattern)) ** 2 / heard / np.sum(abs(pattern) ** 2)
    np.testing.assert_allclose(score, expected, atol=1e-6)


def test_correlate_finds_a_pattern_in_silence_across_its_chunks(variant):
    pattern = noise(np.random.default_rng(0), TRAINING_SAMPLES)
    samples, score = np.zeros(2000 + TRAINING_SAMPLES - 1, np.complex64), np.zeros(2000, np.float32)
    samples[1023 : 1023 + TRAINING_SAMPLES] = 1e-4j * pattern
    ofdm.correlate(samples, pattern, score)
    assert score[1023] > 0.99
    assert np.delete(score, 1023).max() < 0.05


def test_refine_matches_numpy(variant):
    rng = np.random.default_rng(0)
    residual, points, channels = (noise(rng, 7, 48) for _ in range(3))
    refined = to_grid(channels)
    ofdm.refine(to_grid(residual), to_grid(points), 0.6, refined)
    heard = channels * points
    error = (residual * heard.conj()).sum(axis=0) / (abs(heard) ** 2).sum(axis=0)
    np.testing.assert_allclose(from_grid(refined, 48), channels * (1 + 0.6 * error), atol=1e-5)


def test_hear_is_the_same_in_every_variant(variant):
    shape = Shape.of(parse_mcs("qpsk-1/2"), 3, 301)
    sent = Trials(shape, Impairments(delay_spread_ns=150)).send(np.random.default_rng(0), 6, 15)

    def hear():
        heard = BurstReceiver(shape.data_symbols).prepare(COLLISION, shape)
        arrivals = heard.hear(sent.samples, DUE)
        return np.array(arrivals), [heard.channels(sender)[:, :, :48] for sender in (0, 1)]

    arrivals, channels = hear()
    kernels.select("portable")
    portable_arrivals, portable_channels = hear()
    np.testing.assert_allclose(arrivals, portable_arrivals, rtol=1e-3)
    np.testing.assert_allclose(channels, portable_channels, atol=1e-3 * np.abs(channels).max())


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_hear_finds_nobody_in_meaningless_samples(variant, value):
    shape = Shape.of(parse_mcs("bpsk-1/2"), 1, 60)
    samples = np.full(shape.burst_samples(2) + 2 * MARGIN, value, np.complex64)
    heard = BurstReceiver(shape.data_symbols).prepare(COLLISION, shape)
    assert heard.hear(samples, MARGIN) == [None, None]


def still_burst(rng, symbols, walking, noise_deviation):
    """Two senders of random tones, each over two paths, at 1e-4 cycles a sample. Returns their
    estimator, the samples, and a check of the data tones against the channels that it finds."""
    grid, channels = new_grid(symbols), [new_grid(symbols), new_grid(symbols)]
    numerology = FORMAT_2 if walking else FORMAT_1
    samples = noise_deviation * noise(rng, (8 + symbols) * SYMBOL + 2 * MARGIN)
    points = np.exp(2j * np.pi * rng.random((2, symbols, 48), np.float32))
    senders = [signature.known(numerology, symbols) for signature in COLLISION]
    for index, known in enumerate(senders):
        sent = np.zeros((8 + symbols) * SYMBOL, np.complex64)
        modulator = ofdm.Modulator(numerology, known, to_grid(points[index]), sent, 2, index)
        modulator.modulate(1e-4, 52**0.5)
        samples[MARGIN:-MARGIN] += sent + 0.5j * np.roll(sent, 2 + index)

    def unexplained():
        heard = sum(from_grid(h, 48) * x for h, x in zip(channels, points, strict=True))
        return np.mean(abs(from_grid(grid, 48) - heard) ** 2)

    return ofdm.Estimator(numerology, senders, grid, channels), samples, unexplained


@pytest.fixture
def exact_scratch(monkeypatch):
    """No room to spare, for the sanitizers; and NaN wherever the estimators did not write."""

    def allocate(size):
        return pointer(np.full(size, np.nan, np.float32), np.float32, (size,), out=True)

    monkeypatch.setattr(ofdm._scratch, "at_least", allocate)


@pytest.mark.parametrize("walking", [False, True])
@pytest.mark.parametrize("symbols", [1, 2, 15, 26, 27, 63, 64, 65, 600, 3001])
def test_the_channels_explain_all_but_unit_noise(variant, exact_scratch, symbols, walking):
    estimator, samples, unexplained = still_burst(np.random.default_rng(0), symbols, walking, 0.7)
    for found in estimator.hear(samples, MARGIN):
        assert found.snr_db == pytest.approx(10 * np.log10(64 * 1.25 / (2 * 0.7**2)), abs=1)
        assert found.frequency == pytest.approx(1e-4, abs=4e-5)
    assert 0.75 < unexplained() < (1.1 if walking and symbols >= 600 else 1.6)


@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38, 1e18, 1e9])
def test_wild_samples_leave_no_trace_on_the_next_burst(variant, exact_scratch, value):
    estimator, samples, unexplained = still_burst(np.random.default_rng(0), 90, True, 0.7)
    clean = estimator.hear(samples, MARGIN), unexplained()
    for at in (MARGIN + 40, MARGIN + 6 * SYMBOL + 40, MARGIN + 50 * SYMBOL + 40):
        wild = samples.copy()
        wild[at : at + 2] = value, -value
        for found in filter(None, estimator.hear(wild, MARGIN)):
            assert abs(found.delay_samples) < 64
        assert (estimator.hear(samples, MARGIN), unexplained()) == clean


def test_arrays_are_checked_before_c_sees_them():
    shape = Shape.of(parse_mcs("bpsk-1/2"), 1, 60)
    hear = BurstReceiver(shape.data_symbols).prepare(COLLISION, shape).hear
    samples = np.zeros(shape.burst_samples(2) + 2 * MARGIN, np.complex64)
    for due in (MARGIN - 1, MARGIN + 1):
        with pytest.raises(ValueError, match="shape"):
            hear(samples, due)
    with pytest.raises(TypeError, match="complex64"):
        hear(samples.astype(complex), MARGIN)
    with pytest.raises(ValueError, match="contiguous"):
        hear(np.repeat(samples, 2)[::2], MARGIN)
