import numpy as np
import pytest

from common.phy.numerology import DEFAULT_NUMEROLOGY, Numerology
from common.phy.probes import ProbeTones
from common.phy.waveform import BURST_RMS
from pncb.air.collide import Arrival, collide

DUE = 50


@pytest.mark.parametrize("numerology", [Numerology(64, 12), DEFAULT_NUMEROLOGY])
@pytest.mark.parametrize(("ues", "period"), [(1, 1), (16, 1), (17, 2), (57, 4)])
def test_each_ue_sends_once_a_period_at_full_power_with_a_low_peak(numerology, ues, period):
    probes = ProbeTones(numerology, ues, 1)
    assert probes.period_frames == period
    for ue in range(ues):
        written = [probes.write(ue, frame, 1e-3) for frame in range(7, 7 + period)]
        (sent,) = (each for each in written if each is not None)
        assert (len(sent), sent.dtype) == (probes.samples, np.complex64)
        assert np.mean(abs(sent[numerology.prefix :]) ** 2) == pytest.approx(BURST_RMS**2)
        assert abs(sent).max() < 2 * BURST_RMS


@pytest.mark.parametrize("ues", [3, 16, 33])
def test_each_ues_subbands_are_measured_and_the_silent_are_unknown(ues):
    rng, probes = np.random.default_rng(1), ProbeTones(DEFAULT_NUMEROLOGY, ues, 4)
    taps = [(1, 0.7 * 1j**ue) for ue in range(ues)]
    sent = {ue: probes.write(ue, 9, 2e-4) for ue in range(1, ues)}
    arrivals = {
        ue: Arrival(samples, 25 + ue % 10, DUE + rng.uniform(-4, 8), taps=taps[ue])
        for ue, samples in sent.items()
        if samples is not None
    }
    powers = probes.read(collide([*arrivals.values()], 400, rng) + 0.1, DUE, 9, 2e-4)
    assert np.flatnonzero(np.isfinite(powers).any(axis=1)).tolist() == [*arrivals]
    errors_db = []
    for ue, arrival in arrivals.items():
        gains = abs(np.fft.fft(taps[ue], 256)[DEFAULT_NUMEROLOGY.tones].reshape(4, -1)) ** 2
        errors_db.append(10 * np.log10(powers[ue] / gains.mean(axis=1)) - arrival.snr_db)
    assert np.std(errors_db) < 0.6


def test_noise_seldom_passes_for_a_ue_and_a_weak_ue_seldom_for_noise():
    rng, probes = np.random.default_rng(2), ProbeTones(DEFAULT_NUMEROLOGY, 16, 4)
    weak = Arrival(probes.write(0, 0), -2, DUE)
    heard = np.isfinite([probes.read(collide([weak], 400, rng), DUE, 0) for _ in range(300)])
    assert heard[:, 0].mean() > 0.97
    assert heard[:, 1:].mean() < 0.003


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_meaningless_samples_measure_nothing(value):
    samples = np.zeros(400, np.complex64)
    samples[100] = value
    assert np.isnan(ProbeTones(DEFAULT_NUMEROLOGY, 4, 4).read(samples, DUE, 0)).all()


def test_bad_arguments_are_refused():
    probes = ProbeTones(DEFAULT_NUMEROLOGY, 4, 4)
    with pytest.raises(ValueError, match="no UE 4"):
        probes.write(4, 0)
    with pytest.raises(ValueError, match="does not lie within"):
        probes.read(np.zeros(300, np.complex64), DUE, 0)
