import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pncb.doctor.spectrum import analyse
from tests.pncb.doctor.signals import carrier, noise

COUNT, RATE = 40 * 4096, 5e6
NOISE = noise(-70, COUNT)


def test_noise_with_a_dc_offset_and_a_carrier_outside_the_band_is_only_noise():
    channel = analyse([NOISE + 0.01 + carrier(-55, 0.47, COUNT)], RATE)
    assert channel.floor_dbfs == pytest.approx(-70, abs=0.3)
    assert (channel.spurs, channel.busy_share) == ([], 0)


@settings(max_examples=15, deadline=None)
@given(st.floats(-75, -40), st.floats(0.02, 0.38), st.sampled_from([-1, 1]))
def test_a_carrier_is_found_at_its_frequency_and_level(dbfs, cycles, sign):
    channel = analyse([NOISE + carrier(dbfs, sign * cycles, COUNT)], RATE)
    assert channel.spurs[0].offset_hz == pytest.approx(sign * cycles * RATE, abs=20e3)
    assert channel.spurs[0].level_dbfs == pytest.approx(dbfs, abs=1.5)
    assert channel.floor_dbfs == pytest.approx(-70, abs=0.5)
    assert channel.busy_share == 0


@pytest.mark.parametrize("share", [0.05, 0.75])
def test_a_passing_signal_is_timed_and_hardly_moves_the_floor(share):
    heard, busy = NOISE.copy(), round(share * COUNT)
    heard[:busy] += noise(-50, busy, seed=1)
    channel = analyse(np.split(heard, 5), RATE)
    assert channel.busy_share == share
    assert channel.busy_dbfs == pytest.approx(-50, abs=0.3)
    assert channel.floor_dbfs == pytest.approx(-70, abs=1.2)
    assert not channel.spurs


def test_silence_has_a_finite_floor():
    assert -140 < analyse([np.zeros(COUNT, np.complex64)], RATE).floor_dbfs < -120
