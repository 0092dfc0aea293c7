"""Places the UEs of a running cell, from the SNRs that its nodes report."""

import math
from typing import NamedTuple

import numpy as np

from basestation.locators.ranging import Ranging
from basestation.locators.site import Calibration, Site
from basestation.survey import Survey
from common import link_model
from common.config.schema import BASESTATION, Config, Position, UeSettings
from common.node.core import Outbox


class Fix(NamedTuple):
    position: Position
    #: The truth lies within this, nine times in ten.
    radius_m: float


class Tracker:
    def __init__(self, config: Config, survey: Survey, outbox: Outbox) -> None:
        self._survey, self._outbox = survey, outbox

    def locate(self, config: Config, ue: UeSettings, seconds: float) -> Fix | None:
        """`seconds` is the time now."""
        relays = {relay.name: relay.position for relay in config.relay if relay.position}
        power_dbm = config.basestation.power_dbm
        # The beacon is heard much farther than the UE is, and crosses the same channel.
        snrs_db = [self._snr_db(ue.name, BASESTATION) + ue.power_dbm - power_dbm]
        if math.isnan(snrs_db[0]):
            return None
        snrs_db += [self._snr_db(relay, ue.name) for relay in relays]
        misfits_db = [
            snr_db - link_model.snr_db(config.model, power_dbm, math.hypot(*position))
            for relay, position in relays.items()
            if not math.isnan(snr_db := self._snr_db(relay, BASESTATION))
        ]
        calibration = Calibration(ue.power_dbm, misfits_db, hint=ue.position)
        receivers = np.array([config.basestation.position, *relays.values()])
        site = Site.unsurveyed([BASESTATION, *relays], receivers, config.model, calibration)
        ranging = Ranging(site, calibration, np.array(snrs_db), calibration.basestation)
        x, y, radius_m = ranging.with_radius(ranging.on_ring).tolist()
        return Fix((x, y), radius_m)

    def _snr_db(self, receiver: str, sender: str) -> float:
        measured = self._survey.heard(receiver, sender)
        return measured.snr_db if measured else math.nan
