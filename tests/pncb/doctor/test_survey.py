import pytest

from pncb.doctor.spectrum import Channel, Spur
from pncb.doctor.survey import judge_band
from tests.pncb.doctor.signals import SETTINGS

CLEAR = Channel(-70, [], 0, None)
BUSY = Channel(-70, [], 0.3, -40)
SPUR = Channel(-70, [Spur(1e6, -60, 27)], 0, None)


@pytest.mark.parametrize(
    ("channels", "advice"),
    [
        ([CLEAR, BUSY, SPUR], {}),
        ([CLEAR._replace(spurs=[Spur(1e6, -84, 3)]), CLEAR, CLEAR], {}),
        ([BUSY, SPUR, CLEAR], {"band": "radio.frequency = 920e6"}),
        ([BUSY, BUSY, SPUR], {"band": "another band"}),
        ([CLEAR._replace(floor_dbfs=-40), CLEAR, CLEAR], {"band": "radio.frequency = 910e6"}),
        ([SPUR, CLEAR, CLEAR], {"spurs": "radio.frequency = 910e6"}),
        ([SPUR, SPUR, SPUR], {"spurs": "radio.lo_offset"}),
        ([SPUR], {"spurs": "another band"}),
        ([CLEAR._replace(floor_dbfs=-95)], {"noise": "raise radio.rx_gain_db"}),
        ([CLEAR._replace(floor_dbfs=-35)], {"noise": "lower radio.rx_gain_db"}),
    ],
)
def test_the_advice_fits_what_was_heard(channels, advice):
    heard = dict(zip([915e6, 910e6, 920e6], channels, strict=False))
    warnings = [finding for finding in judge_band(heard, SETTINGS) if finding.status != "ok"]
    assert [finding.check for finding in warnings] == list(advice)
    for finding in warnings:
        assert finding.status == "warning"
        assert advice[finding.check] in finding.remedy
