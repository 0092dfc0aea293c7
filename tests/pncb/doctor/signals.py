"""Signals of known level, and the settings of a radio that hears them."""

import numpy as np

from common.config.load import checked
from common.radio.interface import OCCUPIED_BAND
from common.radio.usrp.settings import UsrpSettings

RADIO = {"driver": "uhd", "frequency": 915e6, "args": "type=b200,serial=1"}
SETTINGS = UsrpSettings.of(checked({"radio": RADIO}), "basestation")


def noise(in_band_dbfs, count, seed=0):
    deviation = np.sqrt(10 ** (in_band_dbfs / 10) / OCCUPIED_BAND / 2)
    return np.random.default_rng(seed).normal(0, deviation, 2 * count).view(complex)


def carrier(dbfs, cycles_per_sample, count):
    return 10 ** (dbfs / 20) * np.exp(2j * np.pi * cycles_per_sample * np.arange(count))
