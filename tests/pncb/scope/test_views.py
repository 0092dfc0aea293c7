import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.phy.constellation import points
from pncb.scope.views import SUBCARRIERS, BurstTones, constellation_of, spectrum_db


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([1, 2, 4]), st.sampled_from([None, -26, 5]))
def test_on_a_selective_drifting_channel_only_what_fits_the_expected_points_is_shown(
    seed, bits, tone
):
    rng = np.random.default_rng(seed)
    a, b = 1e3 * rng.normal(size=(2, 1, 48, 2)).view(complex)[..., 0]
    channels = {"basestation": a * np.ones((60, 1)), "ue": b * np.exp(0.01j * np.c_[:60])}
    tones = sum(gains * rng.choice(points(bits), (60, 48)) for gains in channels.values())
    picture = constellation_of(BurstTones(bits, tones, channels, np.zeros(0)), tone)
    assert tone in (None, picture.subcarrier)
    assert len(picture.expected) == 4**bits
    assert np.abs(picture.received[:, None] - picture.expected).min(axis=1).max() < 0.03


def test_the_colour_is_the_xor_and_the_default_tone_is_the_clearest():
    a, b = np.random.default_rng(0).integers(0, 4, (2, 40, 48))
    ue = np.full((40, 48), 5.0)
    ue[:, 9] = 50  # Half of the other's: the sixteen sums are evenly spaced.
    channels = {"basestation": np.full((40, 48), 100.0), "ue": ue}
    tones = 100 * points(2)[a] + ue * points(2)[b]
    picture = constellation_of(BurstTones(2, tones, channels, np.zeros(0)))
    assert picture.subcarrier == SUBCARRIERS[9]
    assert picture.groups.tolist() == (a ^ b)[:, 9].tolist()
    earlier = [BurstTones(bits, tones, channels, np.zeros(0)) for bits in (2, 4)]
    assert len(constellation_of(earlier[0], None, earlier).received) == 2 * 40


def test_the_spectrum_peaks_at_a_carrier_s_frequency():
    megahertz, levels_db = spectrum_db(np.exp(2j * np.pi * -0.25 * np.arange(1000)), 4e6)
    assert megahertz[levels_db.argmax()] == pytest.approx(-1)
