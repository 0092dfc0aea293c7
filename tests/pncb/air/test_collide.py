import numpy as np
import pytest

from common.phy.waveform import BURST_RMS
from pncb.air.collide import Arrival, collide, draw_taps

TONES = np.r_[1:27, -26:0]


def symbols(count, rng):
    """QPSK on every occupied tone, and its samples: each symbol behind a prefix, at BURST_RMS."""
    grid = np.zeros((count, 64), complex)
    grid[:, TONES] = 1j ** rng.integers(4, size=(count, len(TONES)))
    body = np.fft.ifft(grid) * BURST_RMS * 64 / np.sqrt(len(TONES))
    return grid[:, TONES], np.hstack([body[:, -16:], body]).ravel()


@pytest.mark.parametrize(("snr_db", "delay", "spread"), [(0, 0, 0), (0, 2.5, 0.4), (20, 1.3, 0)])
def test_snr_is_es_over_n0_on_a_tone(snr_db, delay, spread):
    rng = np.random.default_rng(1)
    sent, samples = symbols(4000, rng)
    arrival = Arrival(samples, snr_db, delay, taps=draw_taps(spread, rng))
    heard = np.fft.fft(collide([arrival], len(samples), rng).reshape(-1, 80)[:, 11:75])[:, TONES]
    channel = np.mean(heard / sent, axis=0)
    es_over_n0 = np.mean(np.abs(channel) ** 2) / np.mean(np.abs(heard - channel * sent) ** 2)
    assert 10 * np.log10(es_over_n0) == pytest.approx(snr_db, abs=0.05)


def test_each_arrival_has_its_own_level_delay_carrier_and_clock():
    n = np.arange(4000)
    tone = BURST_RMS * np.exp(2j * np.pi * 0.2 * n)
    arrivals = [Arrival(tone, 90, 100.25, 0.01, 50), Arrival(tone, 70, -7.5, -0.002, taps=[1j])]
    expected = np.exp(2j * np.pi * (0.2 * (n - 100.25) * (1 + 50e-6) + 0.01 * n))
    expected += 0.1j * np.exp(2j * np.pi * (0.2 * (n + 7.5) - 0.002 * n))
    heard = collide(arrivals, len(n), np.random.default_rng(1))
    np.testing.assert_allclose(heard[120:3900], 0.1 * expected[120:3900], atol=8e-4)


def test_arrivals_outside_the_output_leave_noise_alone():
    arrivals = [Arrival(np.ones(50), 40, delay) for delay in (-100, 300)]
    assert np.abs(collide(arrivals, 200, np.random.default_rng(1))).max() < 0.005
    assert collide([], 2000, np.random.default_rng(1)).std() == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("number", [np.uint8, np.float32, np.array])
def test_numpys_numbers_do_as_pythons(number):
    def heard(number):
        rng = np.random.default_rng(1)
        taps = draw_taps(number(2), rng)
        arrival = Arrival(np.ones(100), number(20), number(3), number(0), number(2), taps)
        return collide([arrival], np.uint8(200), rng)

    np.testing.assert_array_equal(heard(number), heard(float))
