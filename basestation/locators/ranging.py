"""Places a sender of known power by the path-loss law alone.

One receiver, the anchor, gives a distance, and the others choose among the bearings. Each SNR is
taken to miss the law by a Gaussian error of unknown size, of which the links of known length are
samples. So the errors follow Student's t, and the radius is wide where such links are few.
"""

import math

import numpy as np

from basestation.locators.site import Calibration, Site, covering_radius_m, distances_m
from common import link_model
from common.link_model import Floats

_BEARINGS = np.radians(np.arange(360.0))
_DIRECTIONS = np.column_stack([np.cos(_BEARINGS), np.sin(_BEARINGS)])
#: The anchor's errors that are tried, in standard deviations, and the span that each stands for.
_RING_ERRORS = np.sinh(np.linspace(-2.7, 2.7, 13)) * 0.8
_RING_WIDTHS = np.gradient(_RING_ERRORS)
_RING_DIRECTIONS = _DIRECTIONS[::3]
#: How much the hint's bearing counts against the receivers, in dB squared for each radian squared.
#: It settles what they leave open, and yields when the sender has moved.
_HINT_WEIGHT = 1.0
_FARTHEST_M = 1e6
#: The meter's own error, and the shadowing that is assumed where no link of known length shows it.
_LEAST_SPREAD_DB, USUAL_SPREAD_DB = 0.15, 8.0


class Ranging:
    """One row of SNRs, of which the anchor's is known."""

    def __init__(self, site: Site, calibration: Calibration, snrs_db: Floats, anchor: int) -> None:
        self._model, self._calibration = site.model, calibration
        self._centre, self._anchor_db = site.receivers[anchor], float(snrs_db[anchor])
        others = np.isfinite(snrs_db) & (np.arange(len(snrs_db)) != anchor)
        self._others, self._others_db = site.receivers[others], snrs_db[others]
        ring = self._rings(np.zeros(1), _DIRECTIONS)
        misfits = self._misfits(ring)
        #: The best place at just the anchor's distance.
        self.on_ring: Floats = ring[np.argmin(misfits + self._hint_costs(ring))]

        known_db = np.array(calibration.misfits_db or [USUAL_SPREAD_DB])
        known = float(np.sum(known_db**2 + _LEAST_SPREAD_DB**2))
        spare_links = max(len(self._others) - 1, 0)
        spread_db = math.sqrt((known + misfits.min()) / (len(known_db) + spare_links))
        errors_db = spread_db * _RING_ERRORS
        self._points = self._rings(errors_db, _RING_DIRECTIONS)
        self._total = np.repeat(errors_db**2, len(_RING_DIRECTIONS)) + self._misfits(self._points)
        freedom = len(known_db) + len(self._others) + 1
        density = ((known + self._total) / (known + self._total.min())) ** (-freedom / 2)
        # Beforehand, a place is as likely as any other within reach, and beyond that ever less so.
        ranges_m = self._ranges_m(errors_db)
        areas = _RING_WIDTHS * ranges_m**2 / (1 + (ranges_m / calibration.reach_m) ** 4)
        self._weights = density * np.repeat(areas, len(_RING_DIRECTIONS))

    def least_squares(self) -> Floats:
        """The best place with the anchor's SNR counted as one among the others."""
        return np.asarray(self._points[np.argmin(self._total + self._hint_costs(self._points))])

    def with_radius(self, place: Floats) -> Floats:
        radius_m = covering_radius_m(distances_m(self._points, place[None])[:, 0], self._weights)
        half_step_m = math.dist(place, self._centre) * math.pi / len(_RING_DIRECTIONS)
        return np.append(place, max(radius_m, half_step_m))

    def _ranges_m(self, errors_db: Floats) -> Floats:
        power_dbm = self._calibration.power_dbm
        weakest_db = link_model.snr_db(self._model, power_dbm, _FARTHEST_M)
        snrs_db = np.maximum(self._anchor_db + errors_db, weakest_db)
        return np.asarray(link_model.distance_m(self._model, power_dbm, snrs_db))

    def _rings(self, errors_db: Floats, directions: Floats) -> Floats:
        ranges_m = self._ranges_m(errors_db)
        return np.asarray(self._centre + (ranges_m[:, None, None] * directions).reshape(-1, 2))

    def _misfits(self, points: Floats) -> Floats:
        """The sum of the other receivers' squared errors, at each point."""
        lengths_m = distances_m(self._others, points)
        expected_db = link_model.snr_db(self._model, self._calibration.power_dbm, lengths_m)
        return np.asarray(((expected_db - self._others_db[:, None]) ** 2).sum(axis=0))

    def _hint_costs(self, points: Floats) -> Floats:
        if (hint := self._calibration.hint) is None:
            return np.zeros(len(points))
        (x, y), (hint_x, hint_y) = (points - self._centre).T, hint - self._centre
        turns = np.arctan2(y, x) - math.atan2(hint_y, hint_x)
        return np.asarray(_HINT_WEIGHT * 2 * (1 - np.cos(turns)))
