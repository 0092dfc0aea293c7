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

#: A fix costs about as much as a choice of relay, so it stands a while if no SNR moves far.
_STANDS_SECONDS, _STANDS_WITHIN_DB = 1.0, 1.0


class Fix(NamedTuple):
    position: Position
    #: The truth lies within this, nine times in ten.
    radius_m: float


class _Last(NamedTuple):
    fix: Fix | None
    snrs_db: Floats
    seconds: float

    def stands(self, snrs_db: Floats, seconds: float) -> bool:
        if seconds - self.seconds >= _STANDS_SECONDS or snrs_db.shape != self.snrs_db.shape:
            return False
        is_unheard = np.isnan(snrs_db) & np.isnan(self.snrs_db)
        return bool((is_unheard | (np.abs(snrs_db - self.snrs_db) < _STANDS_WITHIN_DB)).all())


class Tracker:
    def __init__(self, config: Config, survey: Survey, outbox: Outbox) -> None:
        self._survey, self._outbox = survey, outbox
        self._name = config.cell.locator
        self._snrs = defaultdict[tuple[str, str], MeanSnr](MeanSnr)
        self._surveyed = _surveyed_locator(config)
        self._last: dict[str, _Last] = {}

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
        names = self._surveyed[1] if self._surveyed else list(_receivers(config))
        snrs_db = np.array([self._snr_db(name, ue.name, seconds) for name in names])
        if not self._surveyed:
            # The beacon is heard much farther than the UE is, and crosses the same channel.
            louder_db = config.basestation.power_dbm - ue.power_dbm
            snrs_db[0] = self._snr_db(ue.name, BASESTATION, seconds) - louder_db
        misfits_db = self._misfits_db(config, seconds)
        last = self._last.get(ue.name)
        if last and last.stands(snrs_db, seconds):
            return last.fix
        if self._surveyed:
            locator = self._surveyed[0]
        else:
            reach_m = max(config.cell.max_range_m, config.model.reference_distance_m)
            calibration = Calibration(ue.power_dbm, misfits_db, hint=ue.position, reach_m=reach_m)
            places = np.array(list(_receivers(config).values()))
            locator = Locator(self._name, Site.unsurveyed(names, places, config.model, calibration))
        x, y, radius_m = locator.place(snrs_db[None])[0].tolist()
        fix = None if math.isnan(x) else Fix((x, y), radius_m)
        self._last[ue.name] = _Last(fix, snrs_db, seconds)
        return fix

    def _misfits_db(self, config: Config, seconds: float) -> list[float]:
        """By how much the base station's link with each relay misses the law."""
        power_dbm = config.basestation.power_dbm
        return [
            snr_db - link_model.snr_db(config.model, power_dbm, math.hypot(*relay.position))
            for relay in config.relay
            if relay.position
            and not math.isnan(snr_db := self._snr_db(relay.name, BASESTATION, seconds))
        ]

    def _snr_db(self, receiver: str, sender: str, seconds: float) -> float:
        measured = self._survey.heard(receiver, sender)
        return self._snrs[receiver, sender].update(measured, seconds) if measured else math.nan


def _receivers(config: Config) -> dict[str, Position]:
    """The base station comes first."""
    relays = {relay.name: relay.position for relay in config.relay if relay.position}
    return {BASESTATION: config.basestation.position, **relays}


def _surveyed_locator(config: Config) -> tuple[Locator, list[str]] | None:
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
        locator = Locator(name, stored.site(config.model), stored.radius_scales)
    except PLUGIN_ERRORS as error:
        raise UsageError(f"the locator {name!r} cannot learn {path}: {error!r}") from error
    return locator, list(stored.receivers)
