import math
from types import SimpleNamespace

import pytest

from common.node.meter import Meter


def test_fades_part_the_mean_in_db_from_the_mean_power():
    meter = Meter()
    for snr_db in (10.0, 30.0):
        meter.hear("u1", SimpleNamespace(snr_db=snr_db, level_dbfs=-30.0), 0.0, 0.01)
        meter.hear("u2", SimpleNamespace(snr_db=20.0, level_dbfs=-30.0), 0.0, 0.01)
    fading, still = meter.measurements().values()
    assert (fading.snr_db, still.snr_db, still.fade_depth_db) == (20, 20, 0)
    assert fading.snr_db + fading.fade_depth_db == pytest.approx(10 * math.log10(505))
