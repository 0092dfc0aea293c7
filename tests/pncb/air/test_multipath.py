import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from common.config.schema import AirSettings
from common.errors import UsageError
from pncb.air.multipath import FadingPaths, Profile, draw_taps, power_profile
from pncb.air.profiles import LTE_PROFILES, TDL_PROFILES
from tests.pncb.air.bench import (
    BS,
    LOUD,
    TONES,
    carry,
    cell,
    db,
    response,
    shared_data,
    tone,
    tones,
)


@pytest.mark.parametrize("spread", [0.25, 1, 2.5, 10])
def test_the_profile_has_the_delay_spread_asked_for(spread):
    powers = power_profile(spread)
    delays = np.arange(len(powers))
    assert powers.sum() == pytest.approx(1)
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(spread, rel=0.02)


@given(st.floats(0, 5), st.integers(0, 1000))
def test_a_fixed_draw_has_unit_gain_over_the_occupied_tones(spread, seed):
    response = np.fft.fft(draw_taps(spread, np.random.default_rng(seed)), 64)
    assert np.mean(np.abs(response[np.r_[1:27, -26:0]]) ** 2) == pytest.approx(1, abs=1e-5)


def test_fading_is_rayleigh_with_unit_mean_gain_and_clarkes_correlation():
    paths = FadingPaths(Profile(power_profile(0.3)), 1e-4, np.random.default_rng(1))
    assert paths.knot_samples == pytest.approx(100)
    gains = paths.rows(0, 30_000)
    assert np.mean(np.abs(gains) ** 2, axis=0) == pytest.approx(power_profile(0.3), rel=0.05)
    first = gains[:, 0] / np.sqrt(np.mean(np.abs(gains[:, 0]) ** 2))
    assert stats.kstest(np.abs(first) ** 2, "expon").statistic < 0.03
    for lag in (10, 38, 60):
        expected = special.j0(2 * np.pi * 1e-4 * lag * 100)
        assert np.mean(first[lag:] * first[:-lag].conj()) == pytest.approx(expected, abs=0.05)


def test_without_doppler_a_fade_stands_still():
    paths = FadingPaths(Profile(power_profile(0)), 0, np.random.default_rng(1))
    first, later = paths.rows(0, 2)
    assert later == pytest.approx(first, abs=1e-4)


def test_the_standard_profiles_are_the_published_ones():
    published = json.loads(shared_data("channel_models.json").read_text())
    for name, paths in LTE_PROFILES.items():
        delays_ns, powers_db = zip(*paths, strict=True)
        assert published[name.upper()] == {"delay_ns": [*delays_ns], "power_db": [*powers_db]}


@pytest.mark.parametrize("name", LTE_PROFILES)
def test_a_profiles_tones_correlate_as_its_true_delays_say(name):
    delays_ns, powers_db = np.array(LTE_PROFILES[name]).T
    medium = cell(relay={"position": [0, 0]}, link=LOUD, profile=name, fading="rayleigh")
    heard, burst = [], tones(384)
    for draw in range(400):
        medium.advance_to(draw)
        lag = (medium.air_time("r", medium.now("r")) - medium.air_time(BS, medium.now(BS))) * 5e6
        gains = response(carry(medium, np.tile(burst, 2))[:384])[0] / response(burst)[0] / 0.4
        heard.append(gains * np.exp(-2j * np.pi * TONES / 64 * lag))
    heard, powers = np.array(heard)[:, :26], 10 ** (powers_db / 10)
    assert np.mean(np.abs(heard) ** 2) == pytest.approx(1, abs=0.1)
    for apart in (2, 8, 20):
        expected = powers @ np.exp(-2j * np.pi * apart * 5e6 / 64 * delays_ns * 1e-9) / powers.sum()
        found = np.mean(heard[:, apart:] * heard[:, :-apart].conj()) / np.mean(np.abs(heard) ** 2)
        assert found == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize("fading", ["none", "rayleigh"])
def test_the_fade_that_the_medium_reports_is_the_one_on_the_tones(fading):
    medium = cell(link=LOUD, profile="etu", fading=fading, doppler_hz=300)
    fade_db = medium.fade_db(BS, "r", 0.0, 12_800)
    assert (fade_db == 0) == (fading == "none")
    heard = carry(medium, tones(12_800))
    assert db(np.mean(np.abs(heard[64:]) ** 2) / 0.01) == pytest.approx(fade_db, abs=0.1)


@pytest.mark.parametrize("k_db", [0, 10])
def test_a_line_of_sight_makes_the_fading_rician(k_db):
    profile, k = Profile.of(AirSettings(rician_k_db=k_db), 5e6), 10 ** (k_db / 10)
    rngs = map(np.random.default_rng, range(40))
    gains = np.concatenate([FadingPaths(profile, 1e-4, rng).rows(0, 2000) for rng in rngs])
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k)))
    assert stats.kstest(np.abs(gains[::10, 0]), rice.cdf).statistic < 0.02


def test_a_line_of_sight_takes_its_share_of_a_still_draw():
    profile = Profile.of(AirSettings(delay_spread_ns=400, rician_k_db=20), 5e6)
    rng = np.random.default_rng(1)
    later = np.mean([np.sum(np.abs(profile.draw(rng)[1:]) ** 2) for _ in range(300)])
    assert later == pytest.approx((1 - power_profile(2)[0]) / 101, rel=0.1)


def rms_spread(delays, powers):
    return np.sqrt(np.cov(delays, aweights=powers, ddof=0))


@pytest.mark.parametrize("name", TDL_PROFILES)
def test_a_tdl_table_has_a_delay_spread_of_one(name):
    """As TR 38.901 made them, so a mistyped figure shows. Its TDL-D falls a little short."""
    paths, sight_db = TDL_PROFILES[name]
    delays, powers_db = np.array([*paths, (0, -np.inf if sight_db is None else sight_db)]).T
    expected = 0.9937 if name == "tdl-d" else 1
    assert rms_spread(delays, 10 ** (powers_db / 10)) == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize(
    ("name", "settings", "spread_ns"),
    [
        *((name, {"delay_spread_ns": 2000}, 2000) for name in TDL_PROFILES),
        ("tdl-c", {"delay_spread_ns": 1000, "rician_k_db": 6}, 1000),
        ("tdl-d", {"delay_spread_ns": 1000, "rician_k_db": 0}, 1000),
        ("tdl-a", {}, 100),
    ],
)
def test_a_pulse_through_a_tdl_profile_spreads_as_far_as_was_asked(name, settings, spread_ns):
    link = [{"between": [BS, "r"], "snr_db": 100}]
    medium = cell(rate=20e6, link=link, profile=name, fading="rayleigh", **settings)
    pulse = 0.25 * np.hanning(7)
    powers = np.zeros(1000)
    for draw in range(300):
        medium.advance_to(draw)
        powers += np.abs(carry(medium, pulse, lead=20, tail=973)) ** 2
    spread = np.sqrt(rms_spread(range(1000), powers) ** 2 - rms_spread(range(7), pulse**2) ** 2)
    assert spread / 20e6 * 1e9 == pytest.approx(spread_ns, rel=0.06)


@pytest.mark.parametrize(
    ("name", "given_db", "first_path_db", "overall_db"),
    [("tdl-d", None, 13.3, 9.0), ("tdl-e", None, 22, 9.3), ("tdl-e", 3, 15.7, 3)],
)
def test_a_tdl_line_of_sight_has_its_k_factor_and_doppler(
    name, given_db, first_path_db, overall_db
):
    profile = Profile.of(AirSettings(profile=name, rician_k_db=given_db), 5e6)
    paths = FadingPaths(profile, 1e-4, np.random.default_rng(1))
    gains = paths.rows(0, 30_000)
    wave = tone(len(gains), 0.7 * 1e-4 * paths.knot_samples) / tone(1)
    sight = np.mean(gains[:, 0] / wave)
    gains[:, 0] -= sight * wave
    scattered = np.mean(np.abs(gains) ** 2, axis=0)
    assert db(abs(sight) ** 2 / scattered[0]) == pytest.approx(first_path_db, abs=0.3)
    assert db(abs(sight) ** 2 / scattered.sum()) == pytest.approx(overall_db, abs=0.2)
    assert abs(sight) ** 2 + scattered.sum() == pytest.approx(1, abs=0.03)


def test_a_tdl_profile_too_long_for_the_air_is_refused_with_the_longest_that_fits():
    with pytest.raises(UsageError, match=r"air.delay_spread_ns: tdl-e .* the most is 806 ns"):
        cell(rate=61.44e6, profile="tdl-e", delay_spread_ns=807)
    assert carry(cell(rate=61.44e6, profile="tdl-e", delay_spread_ns=806), tones(64)).any()
