import pytest

from basestation.lasting import LastingSoundings
from common.control.messages import Measurement
from common.mac.plan import Role

LINK = Role.UE, Role.RELAY


def lasting_db(snrs_db):
    soundings = LastingSoundings()
    for n, snr_db in enumerate(snrs_db):
        lasting = soundings.update({LINK: Measurement(snr_db, 0.0, 0.0)}, 0.3 * n)
    return lasting[LINK].snr_db


def test_fades_are_averaged_from_the_start():
    assert [lasting_db([14, 6] * pairs) for pairs in (1, 20)] == pytest.approx([10, 10], abs=0.3)


def test_a_lasting_change_is_followed():
    assert lasting_db([5] * 50 + [20] * 50) == pytest.approx(20, abs=0.5)
