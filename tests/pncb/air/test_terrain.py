"""Shadowing, and nodes that move through it."""

import numpy as np
import pytest
from scipy import special, stats

from common import link_model
from common.config.schema import SPEED_OF_LIGHT_M_S, Config
from pncb.air.shadowing import Shadowing
from tests.pncb.air.bench import BS, LOUD, carry, cell, listen, tone

ROUTE = {"node": "r", "waypoints": [[620, 40], [650, 40]], "speed_m_s": 10}


def test_shadowing_is_normal_in_db_and_decorrelates_exponentially():
    relays = [(600, 0), (620, 0), (600, 50), (450, 0), (1, 0)]
    fields = (Shadowing(8, 50, np.random.default_rng(seed)) for seed in range(1000))
    gains_db = np.array([[field.gain_db((0, 0), at) for at in relays] for field in fields]).T
    for link in (gains_db[0], gains_db[-1]):
        assert stats.kstest(link, stats.norm(0, 8).cdf).pvalue > 0.01
        assert link.std() == pytest.approx(8, rel=0.06)
    expected = np.exp(-np.array([20, 50, 150]) / 50)
    assert np.corrcoef(gains_db)[0, 1:4] == pytest.approx(expected, abs=0.08)


def test_shadowing_is_reciprocal_belongs_to_the_place_and_spares_hand_set_links():
    plain, medium = cell(), cell(shadowing_db=8)

    def shadow_db(*ends):
        return medium.snr_db(*ends) - plain.snr_db(*ends)

    at_first = shadow_db(BS, "r")
    assert abs(at_first) > 0.1
    assert shadow_db("r", BS) == pytest.approx(at_first)
    medium.move("r", (0, 620))
    assert abs(shadow_db(BS, "r") - at_first) > 0.1
    medium.move("r", (620, 0))
    assert shadow_db(BS, "r") == pytest.approx(at_first)
    medium.set_link(BS, "r", 7)
    assert medium.snr_db(BS, "r") == 7


def test_a_node_follows_its_route_there_and_back_until_it_is_moved():
    medium = cell(route=[ROUTE])
    for seconds, place in [(0, (620, 0)), (2, (620, 20)), (6, (640, 40)), (11, (620, 30))]:
        medium.advance_to(seconds)
        assert medium.station("r").position == pytest.approx(place)
        expected = link_model.snr_db(Config().model, 30, np.hypot(*place))
        assert medium.snr_db("r", BS) == pytest.approx(expected)
    listen(medium, "u", 260_000)
    assert medium.station("r").position == pytest.approx((620, 29.5))
    medium.move("r", (5, 5))
    medium.advance_to(20)
    assert medium.station("r").position == (5, 5)


def test_a_node_without_a_position_starts_at_its_first_waypoint():
    assert cell(route=[ROUTE | {"node": "u"}]).station("u").position == (620, 40)


def test_speed_sets_the_doppler_of_a_travellers_links():
    medium = cell(rate=0.5e6, link=LOUD, fading="rayleigh", route=[ROUTE | {"speed_m_s": 70}])
    heard = carry(medium, tone(300_000))
    doppler_hz = 70 * 1.9e9 / SPEED_OF_LIGHT_M_S
    for lag in (200, 430):
        found = np.vdot(heard[:-lag], heard[lag:]) / np.vdot(heard, heard)
        assert found == pytest.approx(special.j0(2 * np.pi * doppler_hz * lag / 0.5e6), abs=0.08)
