import re

import numpy as np
import pytest

from pncb.doctor.settling import judge_settling
from tests.pncb.doctor.signals import SETTINGS, noise

MICROSECONDS = 16 * (np.arange(249) + 0.5)


def gains(error=0, decay_us=200, offset_hz=0, noise_db=-40):
    """Eight bursts, each with a phase of its own."""
    gain = (1 + error * np.exp(-MICROSECONDS / decay_us)) * np.exp(
        2j * np.pi * offset_hz * 1e-6 * MICROSECONDS
    )
    return np.exp(1j * np.arange(8))[:, None] * gain + noise(noise_db, 8 * 249).reshape(8, -1)


@pytest.mark.parametrize("offset_hz", [0, 5])
def test_a_steady_transmitter_passes_though_its_oscillators_differ(offset_hz):
    assert judge_settling(gains(offset_hz=offset_hz), SETTINGS).status == "ok"


@pytest.mark.parametrize(("error", "decay_us"), [(0.2j, 200), (-0.3, 50)])
def test_the_pad_that_it_advises_outlasts_the_transient(error, decay_us):
    finding = judge_settling(gains(error, decay_us, offset_hz=5), SETTINGS)
    pad_us = int(re.search(r"lead_pad_us to (\d+)", finding.remedy)[1])
    assert pad_us - 10 == pytest.approx(decay_us * np.log(abs(error) / 10**-1.5), rel=0.15)


@pytest.mark.parametrize("heard", [gains(noise_db=-10), gains(-0.5, 3000), 0 * gains()])
def test_noise_silence_and_endless_drift_are_not_given_a_time(heard):
    finding = judge_settling(heard, SETTINGS)
    assert finding.status == "warning"
    assert finding.detail.startswith("not measured")
