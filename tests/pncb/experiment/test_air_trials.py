import numpy as np
import pytest

from common.config.load import load_config
from common.fec.mcs import parse_mcs
from common.phy.waveform import Shape
from pncb.experiment.air_trials import AirTrials

SHAPE = Shape.of(parse_mcs("qpsk-1/2"), 1, 500)
NODES = ['relay=[{name="r", position=600}]', 'ue=[{name="u", position=900}]']


def trials_of(*settings, **options):
    config = load_config(None, [*NODES, "air.dc_offset_dbfs=-200", *settings])
    return AirTrials(SHAPE, config, **options)


def snrs_db(trials):
    """Of a UE sent at 20 dB, against the noise that comes before its burst."""
    rng = np.random.default_rng(1)
    powers = np.abs([trials.send(rng, 20, None).samples for _ in range(30)]) ** 2
    return 10 * np.log10(powers[:, 1000:-200].mean(axis=1) / powers[:, :55].mean(axis=1) * 64 / 52)


def test_fades_can_be_scaled_to_the_same_mean_snr():
    fading = ("air.profile=epa", "air.fading=rayleigh", "air.doppler_hz=70")
    assert snrs_db(trials_of(*fading)).std() > 2.5
    scaled = snrs_db(trials_of(*fading, same_mean_snr=True))
    assert scaled.mean() == pytest.approx(20, abs=0.4)
    assert scaled.std() < 0.8


@pytest.mark.parametrize(("at", "heard"), [("r", True), ("u", False)])
def test_only_the_relays_interferers_are_heard(at, heard):
    trials = trials_of(f'air.interferer=[{{inr_db=20, at="{at}"}}]')
    samples = trials.send(np.random.default_rng(1), None, None).samples
    assert (abs(samples.mean()) > samples.std()) == heard


def test_a_trace_between_the_ue_and_the_relay_shapes_the_burst(tmp_path):
    np.savez(tmp_path / "t.npz", time_s=[0], delay_s=[0, 400e-9], gain=[[1, 1]])
    trials = trials_of(f'air.link=[{{between=["r", "u"], trace="{tmp_path}/t.npz"}}]')
    samples = trials.send(np.random.default_rng(1), 40, None).samples
    spectrum = np.mean(np.abs(np.fft.fft(samples[1000:3560].reshape(-1, 64))) ** 2, axis=0)
    assert spectrum[16] < 0.05 * spectrum[3]
