"""The paper's achievable rates (its section III), in bit/s/Hz each way.

Every function takes scalars, or arrays that broadcast together, and none returns NaN.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from common.config.schema import Model
from common.link_model import Floats, Values, snr_db

_TINY = 1e-300
_CEILING_DB = 1000.0


class Powers(NamedTuple):
    """Transmit powers."""

    basestation_dbm: float
    relay_dbm: float
    ue_dbm: float


class Links(NamedTuple):
    """The SNRs of the four links, each named sender first. -inf or NaN means no link."""

    bs_relay_db: Values
    ue_relay_db: Values
    relay_bs_db: Values
    relay_ue_db: Values

    @property
    def weakest_db(self) -> Floats:
        to_relay = np.minimum(self.bs_relay_db, self.ue_relay_db)
        return np.asarray(np.minimum(to_relay, np.minimum(self.relay_bs_db, self.relay_ue_db)))

    @classmethod
    def modelled(cls, model: Model, powers: Powers, bs_relay_m: Values, ue_relay_m: Values) -> Self:
        """The mean SNRs of a relay at these distances from the two ends."""
        bs_side_db, ue_side_db = snr_db(model, 0.0, bs_relay_m), snr_db(model, 0.0, ue_relay_m)
        return cls(
            bs_side_db + powers.basestation_dbm,
            ue_side_db + powers.ue_dbm,
            bs_side_db + powers.relay_dbm,
            ue_side_db + powers.relay_dbm,
        )


def _linear(snr_db: Values) -> Floats:
    bounded_db = np.minimum(np.fmax(snr_db, -np.inf), _CEILING_DB)
    return np.asarray(np.exp(bounded_db * (math.log(10) / 10)))


def _in_series(first: Floats, second: Floats) -> Floats:
    """The rate of two phases that carry the same bits, each for just as long as it needs."""
    return first * second / (first + second + _TINY)


def capacity(snr_db: Values) -> Floats:
    """log2(1 + SNR)."""
    return np.log1p(_linear(snr_db)) / math.log(2)


def r_ma(links: Links) -> Floats:
    """Equation 4: the upper bound on the multiple-access phase."""
    return capacity(np.minimum(links.bs_relay_db, links.ue_relay_db))


def r_ma_lattice(links: Links) -> Floats:
    """Equation 5: the multiple-access phase with nested lattice codes, clamped at zero."""
    bs, ue = _linear(links.bs_relay_db), _linear(links.ue_relay_db)
    weaker = np.minimum(bs, ue)
    return np.log2(np.maximum(weaker / (bs + ue + _TINY) + weaker, 1.0))


def r_bc(links: Links) -> Floats:
    """Equation 6: the broadcast phase."""
    return capacity(np.minimum(links.relay_bs_db, links.relay_ue_db))


def r_pnc(links: Links) -> Floats:
    """Equation 7: PNC with phases of equal length, as in SC-PNC."""
    return np.minimum(r_ma_lattice(links), r_bc(links)) / 2


def fractions(links: Links) -> tuple[Floats, Floats]:
    """Equation 8's rho_MA and rho_BC; a half each where neither phase carries anything."""
    ma, bc = r_ma_lattice(links) + _TINY, r_bc(links) + _TINY
    return bc / (ma + bc), ma / (ma + bc)


def r_pnc_b(links: Links) -> Floats:
    """Equation 9: PNC-B, whose slower phase gets more of the time."""
    return _in_series(r_ma_lattice(links), r_bc(links))


def r_upper_bound(links: Links) -> Floats:
    """Equation 10: PNC-B with the multiple-access phase at its bound."""
    return _in_series(r_ma(links), r_bc(links))


def r_three_slot(links: Links) -> Floats:
    """Network coding without a collision: two hops to the relay, and the broadcast."""
    uplinks = _in_series(capacity(links.bs_relay_db), capacity(links.ue_relay_db))
    return _in_series(uplinks, r_bc(links))


def r_four_slot(links: Links) -> Floats:
    """No network coding: four hops, each at its own rate, with the time shared to suit."""
    down = _in_series(capacity(links.bs_relay_db), capacity(links.relay_ue_db))
    up = _in_series(capacity(links.ue_relay_db), capacity(links.relay_bs_db))
    return _in_series(down, up)
