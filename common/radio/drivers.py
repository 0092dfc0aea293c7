"""Which radio a node has."""

from common.config.schema import Config
from common.errors import UsageError
from common.radio.air import AirRadio
from common.radio.interface import Radio


def check_radio(config: Config, name: str) -> None:
    """Raise UsageError for settings that no radio can be opened with. This opens nothing."""
    if config.radio_of(name).driver == "uhd":
        raise UsageError('radio.driver: this version has no driver for USRPs; use "air"')


def open_radio(config: Config, name: str) -> Radio:
    return AirRadio(config, name)
