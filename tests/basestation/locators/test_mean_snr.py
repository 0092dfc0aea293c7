import math
from types import SimpleNamespace

import numpy as np
import pytest

from basestation.locators.mean_snr import MeanSnr
from common.node.meter import Meter


def test_fades_part_the_mean_in_db_from_the_mean_power():
    meter = Meter()
    for snr_db in (10.0, 30.0):
        meter.hear("u1", SimpleNamespace(snr_db=snr_db, level_dbfs=-30.0), 0.0, 0.01)
        meter.hear("u2", SimpleNamespace(snr_db=20.0, level_dbfs=-30.0), 0.0, 0.01)
    fading, still = meter.measurements().values()
    assert (fading.snr_db, still.snr_db, still.fade_depth_db) == (20, 20, 0)
    assert fading.snr_db + fading.fade_depth_db == pytest.approx(10 * math.log10(505))


def followed(snrs_db):
    """What the base station makes of a link's SNRs, a frame apart, when it looks at each 30th."""
    meter, mean, seen = Meter(), MeanSnr(), []
    for frame, snr_db in enumerate(snrs_db, 1):
        meter.hear("u1", SimpleNamespace(snr_db=snr_db, level_dbfs=-30.0), 0.0, 0.01)
        if frame % 30 == 0:
            measured = meter.measurements()["u1"]
            seen.append((mean.update(measured, frame / 100), measured.snr_db))
    return np.array(seen).T


def test_rayleigh_fading_lowers_the_mean_in_db_but_not_this():
    fades = np.random.default_rng(1).exponential(size=3000).repeat(3)
    means_db, reported_db = followed(20 + 10 * np.log10(fades))
    assert reported_db.mean() == pytest.approx(20 - 2.51, abs=0.3)
    assert means_db.mean() == pytest.approx(20, abs=0.3)
    assert means_db.std() < reported_db.std() / 2


@pytest.mark.parametrize("step_db", [-20, -3, 3, 20])
def test_a_move_in_still_air_is_followed_within_a_second(step_db):
    snrs_db = np.repeat([25.0, 25.0 + step_db], 300) + np.random.default_rng(1).normal(0, 0.1, 600)
    assert followed(snrs_db)[0][12:] == pytest.approx(25 + step_db, abs=0.4)
