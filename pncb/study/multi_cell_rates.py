"""Rates among neighbours, from the paper's formulas, in bit/s/Hz each way.

A slot is cut into moments. In each, a receiver takes the mean power of the other cells' senders for
noise, and a hop carries the mean of its formula over Rayleigh fading. Each cell shares its slot
among its hops to suit what it hears, which changes what the others hear; they do so in rounds.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basestation import rates
from basestation.strategies import Scheme, strategy_named
from common import link_model
from common.link_model import Floats
from common.mac.plan import Leg, Role
from pncb.plan.planner import Network
from pncb.study.multi_cell_layout import Grid, Remedy, Tuning

_ROLES = (Role.BASESTATION, Role.RELAY, Role.UE)
_MOMENTS, _ROUNDS, _SHARING_ROUNDS = 20, 10, 3
#: The mean SNRs at which the formulas are tabulated, and the fades over which they are averaged.
_LEAST_DB, _STEP_DB, _STEPS, _FADES = -30.0, 0.5, 161, 16
_TINY = 1e-9
_DB_IN_E = 10 / math.log(10)


class _Slot(NamedTuple):
    #: [drops, cells].
    rate: Floats
    #: [drops, cells, roles, moments]: each node's share of its full power.
    sending: Floats


def network_rates(
    network: Network,
    grid: Grid,
    places: Floats,
    strategy: str,
    remedy: Remedy,
    tuning: Tuning,
    rng: np.random.Generator,
) -> Floats:
    """[drops, cells], over the whole band. `places` are as `dropped` gives them."""
    own, foreign = _mean_snrs(network, grid, places, remedy)
    drops, cells = places.shape[:2]
    lags = rng.integers(_MOMENTS, size=(drops, cells, 1, 1)) * (not remedy.is_aligned)
    moments = np.arange(_MOMENTS)
    sending = np.zeros((drops, cells, len(_ROLES), _MOMENTS))
    for turn in range(1 if remedy.is_alone else _ROUNDS):
        on_air = np.take_along_axis(sending, (moments - lags) % _MOMENTS, axis=-1)
        heard = (foreign @ on_air.reshape(drops, -1, _MOMENTS)).reshape(sending.shape)
        noise_db = 10 * np.log10(1 + np.take_along_axis(heard, (moments + lags) % _MOMENTS, -1))
        capacity = functools.cache(functools.partial(_capacity, own, noise_db, tuning))
        slots = [_share_slot(scheme, capacity, tuning) for scheme in strategy_named(strategy)]
        best = functools.reduce(_better, slots)
        # Half a step at a time, or cells would chase each other for ever.
        sending = (sending + best.sending) / 2 if turn else best.sending
    return best.rate / remedy.parts


def _mean_snrs(
    network: Network, grid: Grid, places: Floats, remedy: Remedy
) -> tuple[Floats, Floats]:
    """Within each cell, in dB: [drops, cells, receiver, sender]. And from the other cells on the
    same part of the band, as ratios: [drops, receiving nodes, sending nodes]."""
    drops, cells, roles = places.shape[:3]
    nodes = places + grid.origins(network.model.cell_radius_m)[:, None]
    distances_m = np.linalg.norm(nodes[:, :, :, None, None] - nodes[:, None, None], axis=-1)
    powers_dbm = np.array(network.powers) + 10 * np.log10(remedy.parts)
    snrs_db = link_model.snr_db(network.model, powers_dbm, distances_m)
    parts = grid.parts(remedy.parts)
    interferes = (parts[:, None] == parts) & ~np.eye(cells, dtype=bool)
    foreign = 10 ** (snrs_db / 10) * interferes[:, None, :, None]
    return np.einsum("dcrcs->dcrs", snrs_db), foreign.reshape(drops, *[cells * roles] * 2)


def _power_db(leg: Leg, sender: Role, tuning: Tuning) -> float:
    return -tuning.cut_db if sender is Role.BASESTATION and Role.RELAY in leg.receivers else 0.0


def _capacity(own: Floats, noise_db: Floats, tuning: Tuning, leg: Leg) -> Floats:
    """[receivers, drops, cells, moments]."""

    def step(sender: Role, receiver: Role) -> NDArray[np.int64]:
        to = _ROLES.index(receiver)
        snr_db = own[:, :, to, _ROLES.index(sender), None] + _power_db(leg, sender, tuning)
        steps = np.rint((snr_db - noise_db[:, :, to] - _LEAST_DB) / _STEP_DB)
        return np.asarray(steps.clip(0, _STEPS - 1).astype(int))

    table = _tables()[len(leg.senders) - 1]
    return np.stack([table[tuple(step(s, to) for s in leg.senders)] for to in leg.receivers])


@functools.cache
def _tables() -> tuple[Floats, Floats]:
    """By mean SNR: a lone sender's rate, and a collision's. The relay decodes the XOR (equation 5),
    or both senders where that is faster."""
    quantiles = (np.arange(_FADES) + 0.5) / _FADES
    fades: Floats = -np.log1p(-quantiles)
    means_db: Floats = _LEAST_DB + _STEP_DB * np.arange(_STEPS, dtype=np.float64)
    faded_db: Floats = means_db[:, None] + 10 * np.log10(fades)
    lone, one_db = rates.capacity(faded_db).mean(axis=1), faded_db[:, :, None]
    rows = []
    for other_db, other_lone in zip(faded_db, lone, strict=True):
        xor = rates.r_ma_lattice(rates.Links(one_db, other_db, 0.0, 0.0)).mean(axis=(1, 2))
        sum_db = np.logaddexp(one_db / _DB_IN_E, other_db / _DB_IN_E) * _DB_IN_E
        half_sum = rates.capacity(sum_db).mean(axis=(1, 2)) / 2
        both = np.minimum(lone, half_sum).clip(max=other_lone)
        rows.append(np.maximum(xor, both))
    return lone, np.array(rows)


def _share_slot(scheme: Scheme, capacity: Callable[[Leg], Floats], tuning: Tuning) -> _Slot:
    """Every hop carries the same bits. With a boundary, each phase's hops share only that phase."""
    legs = [leg for leg in Leg if scheme.flows(1, 1).get(leg)]
    late = [leg for leg in legs if Role.RELAY in leg.senders or Role.BASESTATION in leg.receivers]
    early = [leg for leg in legs if leg not in late]
    boundary = tuning.boundary or (0.5 if scheme.equal_phases else None)
    phases = [(early, 0, boundary), (late, boundary, 1)] if boundary else [(legs, 0, 1)]
    phase_rates, sending = [], np.zeros((*capacity(legs[0]).shape[1:3], len(_ROLES), _MOMENTS))
    for hops, start, stop in phases:
        rate, shares = _share_phase([capacity(leg) for leg in hops], start, stop)
        phase_rates.append(rate)
        for leg, share in zip(hops, shares, strict=True):
            for sender in leg.senders:
                power = 10 ** (_power_db(leg, sender, tuning) / 10)
                sending[:, :, _ROLES.index(sender)] += power * share
    return _Slot(np.min(phase_rates, axis=0), sending)


def _share_phase(capacities: list[Floats], start: float, stop: float) -> tuple[Floats, Floats]:
    """The rate, and each hop's share of each moment: [hops, drops, cells, moments]."""
    needs = np.ones((len(capacities), *capacities[0].shape[1:3]))
    for _ in range(_SHARING_ROUNDS if len(capacities) > 1 else 1):
        lengths = needs / needs.sum(axis=0) * (stop - start) * _MOMENTS
        ends = start * _MOMENTS + lengths.cumsum(axis=0)
        before_end, before_start = (
            (edge[..., None] - np.arange(_MOMENTS)).clip(0, 1) for edge in (ends, ends - lengths)
        )
        shares = before_end - before_start
        pairs = zip(capacities, shares, strict=True)
        bits = np.array([(each * share).sum(axis=-1).min(axis=0) for each, share in pairs])
        needs = lengths / (bits + _TINY)
    return (stop - start) / needs.sum(axis=0), shares


def _better(one: _Slot, other: _Slot) -> _Slot:
    is_other = (other.rate > one.rate)[..., None, None]
    return _Slot(np.maximum(one.rate, other.rate), np.where(is_other, other.sending, one.sending))
