import pytest

from common.apps.addresses import check_addresses
from common.config.schema import BaseStationSettings, Config, TunSettings, UeSettings
from common.errors import UsageError


def cell(address):
    station = BaseStationSettings(tun=TunSettings(address=("10.45.0.1/24", "fd45::1/64")))
    return Config(
        basestation=station,
        ue=(UeSettings(name="u1", tun=TunSettings(address=address)), UeSettings(name="u2")),
    )


@pytest.mark.parametrize(
    ("address", "complaint"),
    [
        ("10.45.0.256/24", "is not an address"),
        ("10.45.0.2/33", "is not an address"),
        ("10.45.0.0/24", "cannot be the address of a host"),
        ("ff02::1/64", "cannot be the address of a host"),
        ("10.45.0.1/16", "already belongs to basestation"),
        (("10.45.0.2", "FD45:0::1/64"), "already belongs to basestation"),
        ((), "is empty"),
    ],
)
def test_a_bad_address_is_named(address, complaint):
    check_addresses(cell(("10.45.0.2/24", "fd45::2")))
    with pytest.raises(UsageError, match=f"u1: tun.address .*{complaint}"):
        check_addresses(cell(address))
