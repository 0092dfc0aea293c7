"""What lies between two nodes: path loss, shadowing, and the paths that a signal takes."""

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
        self._traced = traced_paths(config)
        self._drawn: dict[tuple[str, ...], Paths] = {}
        self._shadowing = None
        if air.shadowing_db:
            rng = seeded(config, "shadowing")
            self._shadowing = Shadowing(air.shadowing_db, air.shadowing_distance_m, rng)

    def snr_db(self, sender: Station, receiver: Station) -> float | None:
        """The mean SNR at the nominal transmit gain, or None where nothing joins the two."""
        distance_m = sender.distance_m(receiver)
        if distance_m is None:
            return CABLE_SNR_DB if sender.is_usrp and receiver.is_usrp else None
        snr_db = float(link_model.snr_db(self._config.model, sender.power_dbm, distance_m))
        if self._shadowing and sender.position and receiver.position:
            snr_db += self._shadowing.gain_db(sender.position, receiver.position)
        return snr_db

    def paths(self, sender: str, receiver: str) -> Paths:
        """The same in both directions, unless one has a trace of its own."""
        if traced := self._traced.get((sender, receiver)):
            return traced
        pair = tuple(sorted((sender, receiver)))
        if pair not in self._drawn:
            rng = seeded(self._config, "paths", *pair)
            if self._config.air.fading == "none":
                self._drawn[pair] = FixedPaths(self._profile, rng)
            else:
                doppler = doppler_hz(self._config, *pair) / self._sample_rate
                self._drawn[pair] = FadingPaths(self._profile, doppler, rng)
        return self._drawn[pair]


def doppler_hz(config: Config, *ends: str) -> float:
    """`air.doppler_hz`, or what the speeds of the link's ends give if that is more."""
    speed_m_s = sum(route.speed_m_s for route in config.air.route if route.node in ends)
    moving_hz = speed_m_s * config.carrier_hz / SPEED_OF_LIGHT_M_S
    return max(config.air.doppler_hz, moving_hz)
