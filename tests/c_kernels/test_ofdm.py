import numpy as np
import pytest

from c_kernels import ofdm
from c_kernels.native import kernels, pointer
from c_kernels.ofdm import from_grid, new_grid, to_grid
from common.fec.mcs import parse_mcs
from common.phy.numerology import DEFAULT_NUMEROLOGY, FORMAT_1, FORMAT_2, Numerology
from common.phy.receiver import BurstReceiver
from common.phy.waveform import COLLISION, Shape
from pncb.experiment.trials import DUE, Impairments, Trials


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


TRAINING_SAMPLES = 286
NUMEROLOGIES = [
    FORMAT_1,
    FORMAT_2,
    *(Numerology(*sizes) for sizes in [(64, 12), (128, 15), (256, 30), (256, 128), (512, 57)]),
    *(Numerology(*sizes) for sizes in [(1024, 108), (2048, 211), (4096, 324)]),
    *(Numerology(128, 15).part(1, 2), Numerology(256, 30).part(0, 2)),
    *(Numerology(256, 30).part(2, 4, spread=True), Numerology(4096, 324).part(31, 64)),
    Numerology(1024, 108).part(1, 2).part(3, 4, spread=True),
]
every_numerology = pytest.mark.parametrize("numerology", NUMEROLOGIES, ids=lambda n: str(n[:]))


def on_the_air(numerology, known, data, turn):
    """One of two senders' tones, as docs/air-format.md has them: [symbols, combs, columns]."""
    combs = numerology.rows_per_symbol
    rows = np.zeros((-(-len(data) // combs) * combs, 52), complex)
    rows[: len(data), :48] = data
    rows[: len(data), known.pilot_column :][:, :2] = known.pilots[:, None]
    for n in range(len(data) * numerology.pilots_walk):
        for pilot in range(4):
            step = (n + (combs > 1) * (n // (13 * combs) % 2) + 13 * (pilot // 2)) % 26
            away = 24 * (pilot % 2) + 7 * (step - 1 - step // 13) % 24
            if step % 13:
                rows[n, [away, 48 + pilot]] = rows[n, [48 + pilot, away]]
        if (n + (combs > 1) * (n // (13 * combs) % 2)) % 26 == 13:
            rows[n, 48:] = np.roll(rows[n, 48:], 2)
    training = from_grid(known.training)
    if numerology.shares_training:
        training = training * 2**0.5 * (np.arange(combs) % 2 == turn)[:, None]
    else:
        training = np.vstack([training * (turn == 0), training * (turn == 1)])
    return np.vstack([training, rows * from_grid(known.rotation)]).reshape(-1, combs, 52)


@every_numerology
@pytest.mark.parametrize("turn", [0, 1])
def test_modulate_matches_numpy(variant, numerology, turn):
    size, rows = numerology.fft_size, 28 * numerology.rows_per_symbol - 1
    data, known = noise(np.random.default_rng(0), rows, 48), COLLISION[turn].known(numerology, rows)
    samples = np.full(numerology.burst_samples(2, rows), np.nan, np.complex64)
    ofdm.Modulator(numerology, known, to_grid(data), samples, 2, turn).modulate(0.003, 0.5)
    tones = on_the_air(numerology, known, data, turn)
    bins = np.zeros((len(tones), size), complex)
    in_whole = ofdm.tones_of(64 * numerology.rows_per_symbol).ravel()
    bins[:, numerology.tones] = tones.reshape(len(tones), -1)[:, in_whole.argsort()]
    bodies = np.fft.ifft(bins) * size * 0.5 / tones[0].size ** 0.5
    expected = np.hstack([bodies[:, -numerology.prefix :], bodies]).ravel()
    expected *= np.exp(2j * np.pi * 0.003 * np.arange(len(expected)))
    np.testing.assert_allclose(samples, expected, atol=2e-5)


@pytest.mark.parametrize("size", ofdm.FFT_SIZES)
def test_the_tones_fill_the_middle_of_the_band_and_a_column_holds_neighbours(size):
    tones, edge = ofdm.tones_of(size), 26 * size // 64
    assert sorted(tones.ravel()) == [*range(-edge, 0), *range(1, edge + 1)]
    assert (np.ptp(tones, axis=0) == len(tones) - 1).all()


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
@pytest.mark.parametrize("numerology", [FORMAT_2, DEFAULT_NUMEROLOGY])
def test_hear_finds_nobody_in_meaningless_samples(variant, value, numerology):
    estimator, samples, _ = still_burst(np.random.default_rng(0), numerology, 20)
    assert estimator.hear(np.full_like(samples, value), numerology.margin) == [None, None]


def still_burst(rng, numerology, rows):
    """Two senders of random tones, each over two paths at 18 dB, a little off in frequency. Returns
    their estimator, the samples, and a check of the data tones against the channels it finds."""
    grid, channels = new_grid(rows), [new_grid(rows), new_grid(rows)]
    length, margin = numerology.burst_samples(2, rows), numerology.margin
    samples = 0.8 * noise(rng, length + 2 * margin)
    points = np.exp(2j * np.pi * rng.random((2, rows, 48), np.float32))
    senders = [signature.known(numerology, rows) for signature in COLLISION]
    for index, known in enumerate(senders):
        sent = np.zeros(length, np.complex64)
        modulator = ofdm.Modulator(numerology, known, to_grid(points[index]), sent, 2, index)
        modulator.modulate(0.01 / numerology.fft_size, 52**0.5)
        samples[margin:-margin] += sent + 0.5j * np.roll(sent, 2 + index)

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


@every_numerology
def test_the_channels_explain_all_but_unit_noise(variant, exact_scratch, numerology):
    combs = numerology.rows_per_symbol
    # A part of the band has less training to show the noise.
    tolerance_db, most = (1, 1.6) if numerology.parts == 1 else (1.5, 1.8)
    for rows in (3, 2 * combs, 15 * combs + 1, 26 * combs, 27 * combs, max(601, 53 * combs)):
        estimator, samples, unexplained = still_burst(np.random.default_rng(0), numerology, rows)
        for index, found in enumerate(estimator.hear(samples, numerology.margin)):
            echo = 0.5j * np.exp(-2j * np.pi * (2 + index) * numerology.tones / numerology.fft_size)
            gain = numerology.parts * np.mean(abs(1 + echo) ** 2) / 1.25
            assert found.snr_db == pytest.approx(18 + 10 * np.log10(gain), abs=tolerance_db)
            if rows >= 15 * combs:
                assert found.frequency * numerology.fft_size == pytest.approx(0.01, abs=2e-3)
        assert 0.7 < unexplained() < (1.1 if numerology.pilots_walk and rows > 600 else most)


@pytest.mark.parametrize(
    "numerology", [FORMAT_2, DEFAULT_NUMEROLOGY, DEFAULT_NUMEROLOGY.part(1, 4)]
)
@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38, 1e18, 1e9])
def test_wild_samples_leave_no_trace_on_the_next_burst(variant, exact_scratch, value, numerology):
    estimator, samples, unexplained = still_burst(np.random.default_rng(0), numerology, 90)
    due = numerology.margin
    clean = estimator.hear(samples, due), unexplained()
    for at in (due + 40, due + 520, due + 4040):
        wild = samples.copy()
        wild[at : at + 2] = value, -value
        for found in filter(None, estimator.hear(wild, due)):
            assert abs(found.delay_samples) < numerology.fft_size
        assert (estimator.hear(samples, due), unexplained()) == clean


def test_arrays_are_checked_before_c_sees_them():
    shape = Shape.of(parse_mcs("bpsk-1/2"), 1, 60)
    hear = BurstReceiver(shape.data_symbols).prepare(COLLISION, shape).hear
    margin = shape.numerology.margin
    samples = np.zeros(shape.burst_samples(2) + 2 * margin, np.complex64)
    for due in (margin - 1, margin + 1):
        with pytest.raises(ValueError, match="does not lie within"):
            hear(samples, due)
    with pytest.raises(TypeError, match="complex64"):
        hear(samples.astype(complex), margin)
    with pytest.raises(ValueError, match="contiguous"):
        hear(np.repeat(samples, 2)[::2], margin)
