"""A survey as a cell: one receiver is the base station, and the others are relays.

Measured: each relay's link with the UE, as the reading's excess over the fitted law. Modelled: that
law's height, which is the paper's at the usual length of such a link; the way back, which is taken
as reciprocal; each relay's link with the base station, by the paper's law with no shadowing; and
the rate, by the paper's equation 9.

A rule decides from one row, and is scored on the nearest other row. A reading includes a fast fade,
and choosing by the very fade that is then scored would flatter the measured SNRs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basestation.ascent import optimum_linear
from basestation.locators import Locator
from basestation.locators.law import fitted_law
from basestation.locators.site import Calibration, Site, distances_m
from basestation.rates import Links, r_pnc_b
from basestation.selection.best import by_rate
from common import link_model
from common.link_model import Floats
from pncb.locate.validation import Indices
from pncb.plan.planner import Network
from pncb.study.location_survey import StudiedSurvey

#: As shares of the cell's radius: the nearest UE that wants a relay, the usual length of its link
#: with one, and how far it may move between a decision and its use.
_NEAREST_UE, _USUAL_LINK, _MOST_MOVED = 0.5, 0.3, 0.025
#: A reading nearer its receiver's floor than this shows only that the signal is no stronger.
_CLEAR_DB = 6.0
#: A receiver is a relay on a day when it has so many clear readings.
_LEAST_CLEAR = 20
_LEAST_RELAYS = 2
#: Beyond so many days, all count as one.
_MOST_DAYS = 12


class Scenes(NamedTuple):
    """Each is one decision."""

    network: Network
    receivers: Floats
    #: The row that a rule sees, and the UE's true place then.
    seen: Indices
    positions: Floats
    basestation: Indices
    #: The UE's SNR at each receiver, [scene, receiver], when the rule looks and when it is scored.
    seen_db: Floats
    scored_db: Floats

    def nearest_optimum(self, believed: Floats) -> Indices:
        """Algorithm 1's relay for a UE at these places. As in a cell, `best` stands in at NaN."""
        centres = self.receivers[self.basestation]
        offsets = np.nan_to_num(believed - centres)
        ranges_m = np.maximum(np.hypot(*offsets.T), 1e-3)
        table_m = np.geomspace(1e-3, ranges_m.max(initial=1.0), 400)
        model, powers = self.network.model, self.network.powers
        shares = [optimum_linear(model, powers, each) / each for each in table_m.tolist()]
        optima = centres + offsets * np.interp(ranges_m, table_m, shares)[:, None]
        away_m = np.where(self.is_relay, distances_m(optima, self.receivers), np.inf)
        return np.where(np.isnan(believed[:, 0]), self.best(self.seen_db), away_m.argmin(axis=1))

    def best(self, snrs_db: Floats) -> Indices:
        links = self._links(snrs_db)
        scores = np.where(self.is_relay, by_rate(r_pnc_b(links), links), -np.inf)
        return np.asarray(scores.argmax(axis=1))

    def by_one_snr(self) -> Floats:
        """Algorithm 1's own estimate, by the base station's code."""
        believed = np.empty_like(self.positions)
        names = [str(number) for number in range(len(self.receivers))]
        for number in np.unique(self.basestation).tolist():
            calibration = Calibration(self.network.powers.ue_dbm, basestation=number)
            site = Site.unsurveyed(names, self.receivers, self.network.model, calibration)
            own = self.basestation == number
            believed[own] = Locator("paper", site).place(self.seen_db[own])[:, :2]
        return believed

    def rates(self, chosen: Indices) -> Floats:
        return r_pnc_b(self._links(self.scored_db))[np.arange(len(chosen)), chosen]

    @property
    def _backhaul_m(self) -> Floats:
        return distances_m(self.receivers, self.receivers)[self.basestation]

    @property
    def is_relay(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.seen_db + self.scored_db) & (self._backhaul_m > 0))

    def _links(self, snrs_db: Floats) -> Links:
        model, powers = self.network.model, self.network.powers
        modelled = Links.modelled(model, powers, self._backhaul_m, 1.0)
        back_db = snrs_db + powers.relay_dbm - powers.ue_dbm
        return modelled._replace(ue_relay_db=snrs_db, relay_ue_db=back_db)


def scenes_of(
    survey: StudiedSurvey, network: Network, rows: Indices, draws: int, rng: np.random.Generator
) -> Scenes:
    """For each of `rows` that has a neighbour, `draws` base stations from those in range."""
    from scipy.spatial import KDTree

    site, radius_m = survey.site, network.model.cell_radius_m
    snrs_db = _snrs_db(survey, network)
    # Rows of different days are never neighbours.
    spread_out = np.column_stack([site.positions, survey.days * radius_m])
    moved_m, nearest = KDTree(spread_out).query(spread_out[rows], k=2)
    neighbours = np.where(nearest[:, 0] == rows, nearest[:, 1], nearest[:, 0])
    is_close = moved_m[:, 1] <= _MOST_MOVED * radius_m
    seen, scored = np.tile(rows[is_close], draws), np.tile(neighbours[is_close], draws)
    ranges = distances_m(site.positions[seen], site.receivers) / radius_m
    in_range = np.isfinite(snrs_db[seen]) & (ranges >= _NEAREST_UE) & (ranges <= 1)
    basestation = (in_range * (1 + rng.random(in_range.shape))).argmax(axis=1)
    columns = seen, site.positions[seen], basestation, snrs_db[seen], snrs_db[scored]
    every = Scenes(network, site.receivers, *columns)
    kept = in_range.any(axis=1) & (every.is_relay.sum(axis=1) >= _LEAST_RELAYS)
    return Scenes(network, site.receivers, *(column[kept] for column in columns))


def _snrs_db(survey: StudiedSurvey, network: Network) -> Floats:
    """[row, receiver]. A gain or a floor may change overnight, so each day has its own."""
    site = survey.site
    days = survey.days if survey.days.max() < _MOST_DAYS else np.zeros_like(survey.days)
    shifts = [
        (receiver, np.where(days == day, levels_db, np.nan))
        for receiver, levels_db in enumerate(site.levels_db.T)
        for day in np.unique(days)
        if np.isfinite(levels_db[days == day]).sum() >= _LEAST_CLEAR
    ]
    snrs_db = np.full_like(site.levels_db, np.nan)
    if not shifts:
        return snrs_db
    owners, levels_db = np.array([n for n, _ in shifts]), np.array([each for _, each in shifts]).T
    law = fitted_law(replace(site, receivers=site.receivers[owners], levels_db=levels_db))
    signals_db = law.signals_db(site.positions)
    is_clear = levels_db > law.floors_db + _CLEAR_DB
    readings_db = np.where(is_clear, levels_db, np.minimum(levels_db, signals_db))
    usual_m = _USUAL_LINK * network.model.cell_radius_m
    usual_db = law.offsets_db - 10 * law.exponent * np.log10(usual_m)
    readings_db += link_model.snr_db(network.model, network.powers.ue_dbm, usual_m) - usual_db
    for shift in np.flatnonzero(is_clear.sum(axis=0) >= _LEAST_CLEAR):
        snrs_db[:, owners[shift]] = np.fmax(snrs_db[:, owners[shift]], readings_db[:, shift])
    return snrs_db
