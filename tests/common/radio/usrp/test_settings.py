import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.config.load import checked
from common.errors import UsageError
from common.radio.drivers import check_radio
from common.radio.usrp.settings import UsrpSettings

RADIO = {"driver": "uhd", "frequency": 915e6, "args": "type=b200,serial=31A0B2C"}


def cell(cell=None, **radio):
    given_keys = {key: value for key, value in (RADIO | radio).items() if value is not None}
    return checked({"radio": given_keys, "cell": cell or {}})


@pytest.mark.parametrize(
    ("radio", "complaint"),
    [
        ({"frequency": None}, "licensed spectrum"),
        ({"args": None}, "must name one device"),
        ({"args": "type=b200,serial="}, "must name one device"),
        ({"args": "type=x300,serial=31A0B2C"}, "must name one device"),
        ({"args": "addr=192.0.2.9"}, "must name one device"),
        ({"args": "type=b200,serial=1,ref=external"}, "may ignore ref"),
        ({"args": "type=b200,serial=1,master_clock_rate=fast"}, "number of hertz"),
        ({"lead_pad_us": 100}, "raise cell.guard_us to 121"),
        ({"lo_offset": -1e6}, "more than 2031250 Hz"),
        ({"time_source": "external"}, "needs radio.clock_source"),
        ({"continuous_tx": True}, "two antennas"),
        ({"continuous_tx": True, "rx_antenna": "RX2"}, "lead_slots of 2"),
    ],
)
def test_unsafe_settings_are_refused_before_any_device_is_opened(radio, complaint):
    with pytest.raises(UsageError, match=complaint):
        check_radio(cell(**radio), "basestation")


def test_the_guard_that_the_error_names_is_enough():
    check_radio(cell({"guard_us": 121}, lead_pad_us=100), "basestation")


@given(st.floats(0.5e6, 61.44e6))
def test_the_default_pads_fit_and_a_b200_gets_a_clock_that_it_can_make(rate):
    settings = UsrpSettings.of(cell(sample_rate=rate), "basestation")
    clock_hz = float(settings.args["master_clock_rate"])
    assert 30.72e6 <= clock_hz <= 61.44e6
    assert clock_hz / rate == pytest.approx(round(clock_hz / rate), rel=1e-9)
