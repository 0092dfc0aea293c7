"""The B2xx examples' link budgets, from a B210's measured power and noise figure."""

import numpy as np
import pytest

from common.config.load import load_config
from common.config.schema import SPEED_OF_LIGHT_M_S
from common.phy.waveform import BURST_RMS
from common.radio.interface import OCCUPIED_BAND
from tests.lab import ROOT

TX_GAINS_DB, RX_GAINS_DB = (40, 50, 70, 80), (28, 35, 49, 76)
#: The power at a gain of 40 is extrapolated, and 915 MHz takes the figures of 1,280 MHz.
CARRIER_DBM = {915e6: (-26, -16, 5, 14), 2.4e9: (-36, -26, -5, 4)}
NOISE_FIGURE_DB = {915e6: (26, 16, 11, 6), 2.4e9: (31, 15, 12, 7)}


@pytest.mark.parametrize(("frequency", "least_snr_db"), [(915e6, 30), (2.4e9, 15)])
@pytest.mark.parametrize("example", ["b210", "bench"])
def test_the_gains_close_the_link_without_distortion_or_damage(example, frequency, least_snr_db):
    config = load_config(ROOT / "examples" / f"{example}.toml")
    radio = config.radio
    free_space_db = 20 * np.log10(4 * np.pi * 20 * frequency / SPEED_OF_LIGHT_M_S)
    loss_db = 35 if example == "bench" else free_space_db
    carrier_dbm = np.interp(radio.tx_gain_db, TX_GAINS_DB, CARRIER_DBM[frequency]) - loss_db
    noise_dbm = -174 + 10 * np.log10(OCCUPIED_BAND * config.sample_rate)
    noise_dbm += np.interp(radio.rx_gain_db, RX_GAINS_DB, NOISE_FIGURE_DB[frequency])
    assert carrier_dbm + 20 * np.log10(BURST_RMS) - noise_dbm > least_snr_db
    assert radio.tx_gain_db < 80
    assert carrier_dbm < -15
