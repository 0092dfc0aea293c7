import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.mac.requests import RequestTones, request_samples
from common.phy.numerology import Numerology
from pncb.air.collide import Arrival, collide

NUMEROLOGY = Numerology(256, 32)


@given(st.integers(2, 63), st.integers(0, 2**32 - 1), st.data())
def test_every_ue_that_asks_is_heard_and_no_other(ues, frame, data):
    asking = sorted(data.draw(st.sets(st.integers(0, ues - 1), min_size=1, max_size=16)))
    tones = RequestTones(NUMEROLOGY, ues)
    samples = tones.write(asking, frame, 1e-3)
    assert len(samples) == request_samples(NUMEROLOGY, ues)
    assert np.abs(samples).max() < 1
    assert tones.read(samples, 0, frame, 1e-3) == asking


@pytest.mark.parametrize(("snr_db", "least", "most"), [(-8, 190, 200), (-60, 0, 0)])
def test_a_request_is_heard_far_below_the_noise(snr_db, least, most):
    tones, rng, heard = RequestTones(NUMEROLOGY, 8), np.random.default_rng(0), []
    for frame in range(200):
        arrival = Arrival(tones.write([3], frame, 0), snr_db, 40 + rng.uniform(-8, 8))
        heard += tones.read(collide([arrival], 400, rng), 40, frame, 0)
    assert least <= heard.count(3) <= most
    assert len(heard) - heard.count(3) <= 1


def test_a_foreign_carrier_is_soon_ignored():
    tones, rng = RequestTones(NUMEROLOGY, 8), np.random.default_rng(0)
    carrier = Arrival(tones.write([0], 0, 0), 0, 40)
    heard = [tones.read(collide([carrier], 400, rng), 40, frame, 0) for frame in range(400)]
    assert any(heard[:100])
    assert not any(heard[100:])


@pytest.mark.parametrize("ues", [2, 5, 21, 42])
@pytest.mark.parametrize(("part", "parts"), [(0, 2), (1, 2), (0, 4), (2, 4), (3, 4)])
def test_each_ue_has_a_tone_of_its_own_within_the_cells_part(part, parts, ues):
    numerology = NUMEROLOGY.part(part, parts)
    tones, edges = RequestTones(numerology, ues), numerology.tones / numerology.fft_size
    sent = [tones.write([ue], 3, 0.0) for ue in range(ues)]
    cycles = {round(float(np.angle(tone[1] / tone[0])) / (2 * np.pi), 5) for tone in sent}
    assert len(cycles) == ues
    assert edges.min() - 1e-5 <= min(cycles) <= max(cycles) <= edges.max() + 1e-5


def test_a_neighbours_request_seldom_passes_for_ours():
    ours, theirs = RequestTones(NUMEROLOGY, 8), RequestTones(NUMEROLOGY._replace(cell_id=1), 8)
    mistaken = [ours.read(theirs.write([0], frame, 0.0), 0, frame, 0.0) for frame in range(200)]
    assert sum(map(bool, mistaken)) < 0.2 * 200
