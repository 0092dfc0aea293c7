"""Each flaw alone, from one node's burst to another's samples, against its own formula."""

import numpy as np
import pytest

from common.config.schema import AirSettings
from common.phy.waveform import BURST_RMS
from common.radio.interface import Burst
from pncb.air.radios import MODELS, Flaws, Radios, flaws_of
from tests.pncb.air.bench import (
    BS,
    LOUD,
    carry,
    cell,
    db,
    listen,
    response,
    samples_of,
    tone,
    tones,
)

#: A tuned receiver puts a burst at -20 dBFS.
LINK_GAIN = 0.1 / BURST_RMS


def sent(samples, tx_gain_db=0.0, **air):
    transmitter = Radios(AirSettings(**air), 5e6).transmitter(np.random.default_rng(1))
    return samples_of(transmitter.send(samples.astype(np.complex64), 0, tx_gain_db))


def level_db(samples, frequency):
    """Of one spectral line, against a burst at full power."""
    return db(abs(np.vdot(tone(len(samples), frequency), samples) / len(samples) / 0.0625) ** 2)


@pytest.mark.parametrize("bandwidth_hz", [10e3, 100e3])
def test_phase_noise_has_its_rms_and_a_one_pole_spectrum(bandwidth_hz):
    phase = np.angle(sent(tone(130_000), phase_noise_deg=2, phase_noise_bandwidth_hz=bandwidth_hz))
    assert np.degrees(phase.std()) == pytest.approx(2, rel=0.01)
    for lag in (4, 20, 80):
        expected = np.exp(-2 * np.pi * bandwidth_hz / 5e6 * lag)
        assert np.mean(phase[lag:] * phase[:-lag]) / phase.var() == pytest.approx(
            expected, abs=0.05
        )


def test_both_radios_add_their_phase_noise_and_it_runs_on_across_windows():
    whole, pieces = (cell(link=LOUD, phase_noise_deg=3) for _ in range(2))
    heard = carry(whole, tone(60_000))[100:]
    assert np.degrees(np.angle(heard).std()) == pytest.approx(3 * np.sqrt(2), rel=0.04)
    pieces.transmit(BS, Burst(pieces.now(BS), tone(60_000)))
    again = np.concatenate([listen(pieces, "r", 15_000) for _ in range(4)])[100:]
    np.testing.assert_allclose(again, heard, atol=1e-4)


@pytest.mark.parametrize("scale", [1, 0.1])
def test_evm_on_the_tones_follows_the_senders_own_level(scale):
    means, error = response(carry(cell(link=LOUD, evm_db=-25), scale * tones(64_000)))
    assert db(error / np.mean(np.abs(means) ** 2)) == pytest.approx(-25, abs=0.15)


def test_a_silence_within_a_burst_is_not_distorted():
    assert not sent(np.r_[tones(640), np.zeros(100)], evm_db=-10)[640:].any()


def test_the_amplifier_distorts_by_its_third_order_and_more_with_gain():
    signal = BURST_RMS / np.sqrt(2) * np.random.default_rng(1).normal(size=400_000).view(complex)
    for tx_gain_db in (0, 5):
        out = sent(signal, tx_gain_db, backoff_db=18)
        gain = np.vdot(signal, out) / np.vdot(signal, signal)
        cubic = 4 / 27 * 10 ** ((tx_gain_db - 18) / 10)
        assert gain == pytest.approx(1 - 2 * cubic, abs=2e-4)
        distortion = np.mean(np.abs(out - gain * signal) ** 2) / BURST_RMS**2
        assert db(distortion) == pytest.approx(db(2 * cubic**2), abs=0.3)
    assert np.abs(sent(signal, backoff_db=0)).max() == pytest.approx(BURST_RMS, rel=1e-4)


def test_each_side_has_its_own_image():
    assert level_db(sent(tone(4000, 0.1), image_dbc=-35), -0.1) == pytest.approx(-35, abs=0.01)
    # The carriers differ by 0.01 of the sample rate, which parts the two images.
    medium = cell({"oscillator_ppm": 0.01 * 5e6 / 1900}, link=LOUD, image_dbc=-30)
    heard = carry(medium, tone(2100, 0.1))[100:] / LINK_GAIN
    assert [level_db(heard, f) for f in (-0.09, -0.11)] == pytest.approx([-30, -30], abs=0.3)


def test_leakage_does_not_fall_with_the_signal():
    for scale in (1, 0.1):
        out = sent(scale * tone(4000, 0.1), lo_leakage_dbc=-50)
        assert level_db(out, 0) == pytest.approx(-50, abs=0.01)


def test_both_converters_round_to_their_step():
    signal = 0.15 * np.random.default_rng(1).normal(size=40_000).view(complex)
    step = 2 / 2**8
    assert np.var(sent(signal, converter_bits=8) - signal) == pytest.approx(step**2 / 6, rel=0.03)
    steps = carry(cell(converter_bits=8), tones(640)).view("f4") / step
    assert np.array_equal(steps, np.round(steps))
    assert (steps % 2).any()


def test_every_burst_starts_with_the_turn_on_transient():
    medium = cell(relay={"position": [0, 0]}, link=LOUD, turn_on_db=-1, turn_on_deg=10)
    residue = 10 ** (-1 / 20) * np.exp(1j * np.radians(10)) - 1
    expected = 1 + residue * np.exp(-np.arange(5000) / (200e-6 * 5e6))
    for _ in range(2):
        heard = carry(medium, tone(5000), lead=10)[10:]
        assert abs(heard[-20]) == pytest.approx(0.1, rel=0.005)
        heard *= expected[-20] / heard[-20]  # The link has a phase of its own.
        np.testing.assert_allclose(heard[20:-20], expected[20:-20], atol=3e-3)


def test_b210_gives_defaults_that_each_setting_overrides():
    assert flaws_of(AirSettings()) == Flaws()
    air = AirSettings(radios="b210", phase_noise_deg=0, evm_db=-30)
    assert flaws_of(air) == MODELS["b210"]._replace(phase_noise_deg=0, evm_db=-30)


def test_a_b210_links_error_is_the_sum_of_its_flaws():
    rng, medium = np.random.default_rng(1), cell(link=LOUD, radios="b210", image_dbc=-200)
    grid = np.fft.fft(tones(64)) * 1j ** rng.integers(4, size=(600, 64))
    body = np.fft.ifft(grid)
    heard = carry(medium, np.hstack([body[:, -32:], body]).ravel().astype(np.complex64))
    used = np.abs(grid[0]) > 0.1
    gains = np.fft.fft(heard.reshape(-1, 96)[100:, 26:90])[:, used] / grid[100:, used]
    error = np.mean(gains.var(axis=0) / np.abs(gains.mean(axis=0)) ** 2)
    cubic = 4 / 27 * 10**-1.3
    assert db(error) == pytest.approx(db(2 * np.radians(1) ** 2 + 1e-4 + 2 * cubic**2), abs=0.7)
