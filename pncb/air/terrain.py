"""What lies between two nodes: path loss, shadowing, and the paths that a signal takes."""

import math
from collections.abc import Mapping

from common import link_model
from common.config.schema import SPEED_OF_LIGHT_M_S, Config
from pncb.air.multipath import FadingPaths, FixedPaths, Paths, Profile
from pncb.air.shadowing import Shadowing
from pncb.air.station import Station, seeded
from pncb.air.trace import traced_paths

#: Assumed between USRPs that have no distance, as on a bench with cables.
CABLE_SNR_DB = 25.0


class Terrain:
    def __init__(self, config: Config) -> None:
        air = config.air
        self._config, self._sample_rate = config, config.sample_rate
        self._profile = Profile.of(air, self._sample_rate)
        self._traced: dict[tuple[Station, Station], Paths] = {}
        self._drawn: dict[tuple[str, ...], Paths] = {}
        self._shadowing = None
        if air.shadowing_db:
            rng = seeded(config, "shadowing")
            self._shadowing = Shadowing(air.shadowing_db, air.shadowing_distance_m, rng)

    def add_traces(self, config: Config, stations: Mapping[str, Station]) -> None:
        """Those that one cell's file names."""
        for (sender, receiver), paths in traced_paths(config).items():
            self._traced[stations[sender], stations[receiver]] = paths

    def snr_db(self, sender: Station, receiver: Station) -> float:
        """The mean SNR at the nominal transmit gain, or -inf where nothing joins the two."""
        here, there = sender.place, receiver.place
        if not (here and there):
            return CABLE_SNR_DB if sender.is_usrp and receiver.is_usrp else -math.inf
        distance_m = math.dist(here, there)
        snr_db = float(link_model.snr_db(self._config.model, sender.power_dbm, distance_m))
        return snr_db + (self._shadowing.gain_db(here, there) if self._shadowing else 0.0)

    def paths(self, sender: Station, receiver: Station) -> Paths:
        """The same in both directions, unless one has a trace of its own."""
        if traced := self._traced.get((sender, receiver)):
            return traced
        pair = tuple(sorted((sender.label, receiver.label)))
        if pair not in self._drawn:
            rng = seeded(self._config, "paths", *pair)
            if self._config.air.fading == "none":
                self._drawn[pair] = FixedPaths(self._profile, rng)
            else:
                hertz = _doppler_at(self._config, sender.speed_m_s + receiver.speed_m_s)
                self._drawn[pair] = FadingPaths(self._profile, hertz / self._sample_rate, rng)
        return self._drawn[pair]


def doppler_hz(config: Config, *ends: str) -> float:
    """Of a link within one cell."""
    return _doppler_at(config, sum(r.speed_m_s for r in config.air.route if r.node in ends))


def _doppler_at(config: Config, speed_m_s: float) -> float:
    """`air.doppler_hz`, or what the speeds of the link's ends give if that is more."""
    return max(config.air.doppler_hz, speed_m_s * config.carrier_hz / SPEED_OF_LIGHT_M_S)
