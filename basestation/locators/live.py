"""Places the UEs of a running cell, from the SNRs that its nodes report."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from basestation.locators import Locator
from basestation.locators.mean_snr import MeanSnr
from basestation.locators.site import Calibration, Site
from basestation.locators.stored import read_survey
from basestation.survey import Survey
from common import link_model
from common.catalog import DEFAULT_LOCATOR, LOCATORS
from common.config.convert import suggest
from common.config.plugins import PLUGIN_ERRORS, failure
from common.config.schema import BASESTATION, Config, Position, UeSettings
from common.errors import UsageError
from common.events import Event
from common.link_model import Floats
from common.node.core import Outbox


class Fix(NamedTuple):
    position: Position
    #: The truth lies within this, nine times in ten.
    radius_m: float


class Tracker:
    def __init__(self, config: Config, survey: Survey, outbox: Outbox) -> None:
        self._survey, self._outbox = survey, outbox
        self._name = config.cell.locator
        self._snrs = defaultdict[tuple[str, str], MeanSnr](MeanSnr)
        self._surveyed = surveyed_locator(config)

    def locate(self, config: Config, ue: UeSettings, seconds: float) -> Fix | None:
        """`seconds` is the time now. The paper's locator stands in for a failed plug-in."""
        if LOCATORS[self._name].plugin:
            try:
                return self._locate(config, ue, seconds)
            except PLUGIN_ERRORS as error:
                fields = failure("locator", self._name, error)
                self._outbox.events.append(Event("error", "plugin_failed", fields))
                self._name, self._surveyed = DEFAULT_LOCATOR, None
        return self._locate(config, ue, seconds)

    def _locate(self, config: Config, ue: UeSettings, seconds: float) -> Fix | None:
        if self._surveyed:
            locator, names = self._surveyed
            snrs_db = np.array([self._snr_db(name, ue.name, seconds) for name in names])
        else:
            site, snrs_db = self._by_the_cells_law(config, ue, seconds)
            locator = Locator(self._name, site)
        x, y, radius_m = locator.place(snrs_db[None])[0].tolist()
        return None if math.isnan(x) else Fix((x, y), radius_m)

    def _by_the_cells_law(
        self, config: Config, ue: UeSettings, seconds: float
    ) -> tuple[Site, Floats]:
        relays = {relay.name: relay.position for relay in config.relay if relay.position}
        power_dbm = config.basestation.power_dbm
        # The beacon is heard much farther than the UE is, and crosses the same channel.
        snrs_db = [self._snr_db(ue.name, BASESTATION, seconds) + ue.power_dbm - power_dbm]
        snrs_db += [self._snr_db(relay, ue.name, seconds) for relay in relays]
        misfits_db = [
            snr_db - link_model.snr_db(config.model, power_dbm, math.hypot(*position))
            for relay, position in relays.items()
            if not math.isnan(snr_db := self._snr_db(relay, BASESTATION, seconds))
        ]
        calibration = Calibration(ue.power_dbm, misfits_db, hint=ue.position)
        receivers = np.array([config.basestation.position, *relays.values()])
        site = Site.unsurveyed([BASESTATION, *relays], receivers, config.model, calibration)
        return site, np.array(snrs_db)

    def _snr_db(self, receiver: str, sender: str, seconds: float) -> float:
        measured = self._survey.heard(receiver, sender)
        return self._snrs[receiver, sender].update(measured, seconds) if measured else math.nan


def surveyed_locator(config: Config) -> tuple[Locator, list[str]] | None:
    """Trained on `cell.survey`, with its receivers' names. UsageError if it does not suit."""
    path, name = config.cell.survey, config.cell.locator
    if not path or name == "paper":
        return None
    stored = read_survey(path)
    nodes = [BASESTATION, *(relay.name for relay in config.relay)]
    for receiver in stored.receivers:
        if receiver not in nodes:
            problem = f"no relay is {receiver!r}; {suggest(receiver, nodes)}"
            raise UsageError(f"cell.survey {path}: {problem}")
    if name != stored.method:
        raise UsageError(
            f"cell.survey {path} is for {stored.method}: export it with --method {name}"
        )
    try:
        locator = Locator(name, stored.site(config.model), stored.radius_scale)
    except PLUGIN_ERRORS as error:
        raise UsageError(f"the locator {name!r} cannot learn {path}: {error!r}") from error
    return locator, list(stored.receivers)
