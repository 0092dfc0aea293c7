"""Which radio a node has."""

from common.config.schema import Config
from common.radio.air import AirRadio
from common.radio.interface import Radio
from common.radio.usrp.radio import UsrpRadio
from common.radio.usrp.settings import UsrpSettings


def check_radio(config: Config, name: str) -> None:
    """Raise UsageError for settings that no radio can be opened with. This opens nothing."""
    if config.radio_of(name).driver == "uhd":
        UsrpSettings.of(config, name)


def open_radio(config: Config, name: str) -> Radio:
    if config.radio_of(name).driver == "uhd":
        return UsrpRadio(UsrpSettings.of(config, name))
    return AirRadio(config, name)
