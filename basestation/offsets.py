"""How one grant's links differ from the UE's usual ones.

An *offset* is a link's SNR under a grant, less its long-term mean on the whole band. It adds the
fade that the relay foresees to the power that a narrower band concentrates. What receivers measure
is stored with each grant's offsets taken out, so every grant teaches the rates of all the others.
"""

import math
from functools import cache, lru_cache

import numpy as np

from common.link_model import Floats
from common.mac.channel_reports import LOWEST_OFFSET, STEP_DB
from common.mac.plan import Leg, Role
from common.phy.moments import GAP, SPREAD

#: Sender and receiver. The first four go through the relay.
LINKS = (
    *((Role.BASESTATION, Role.RELAY), (Role.UE, Role.RELAY)),
    *((Role.RELAY, Role.BASESTATION), (Role.RELAY, Role.UE)),
    *((Role.BASESTATION, Role.UE), (Role.UE, Role.BASESTATION)),
)
#: For each of the LINKS, in steps of STEP_DB.
Offsets = tuple[int, ...]
NO_OFFSETS: Offsets = (0,) * len(LINKS)
HIGHEST_OFFSET = 9
GRID_DB = STEP_DB * np.arange(LOWEST_OFFSET, HIGHEST_OFFSET + 1)
#: The mean gap between two senders of one mean SNR, over each one's deviation across the tones.
_GAP_OF_EQUALS = 2 / math.sqrt(math.pi)


@lru_cache(maxsize=8192)
def offsets_of(
    fades: tuple[int, int, int] = (0, 0, 0),
    gains: tuple[float, float, float] = (1, 1, 1),
    biases: tuple[int, int] = (0, 0),
) -> Offsets:
    """From the fades of the backhaul, the access link and the direct link; the gains in power a
    tone of the base station, the relay and the UE; and the interference in each phase."""
    backhaul, access, direct = fades
    basestation, relay, ue = (round(10 * math.log10(gain) / STEP_DB) for gain in gains)
    first, second = biases
    offsets = [backhaul + basestation + first, access + ue + first]
    offsets += [backhaul + relay + second, access + relay + second]
    offsets += [direct + basestation + first, direct + ue + second]
    return tuple([min(max(offset, LOWEST_OFFSET), HIGHEST_OFFSET) for offset in offsets])


@cache
def places_of(leg: Leg) -> tuple[int, ...]:
    """Of its links, among the LINKS."""
    return tuple(map(LINKS.index, leg.links))


def offsets_db(offsets: Offsets, leg: Leg, receiver: Role) -> list[float]:
    """Of each of its senders."""
    return [STEP_DB * offsets[LINKS.index((sender, receiver))] for sender in leg.senders]


def moment_shifts(snrs_db: list[float], spread_db: float, offsets_db: Floats) -> Floats:
    """What offsets [..., senders] add to a moment [..., columns] of senders with these mean SNRs,
    each of which varies so much across the tones."""
    shifted_db = offsets_db + snrs_db
    shifts = np.zeros((*offsets_db.shape[:-1], SPREAD + 1))
    shifts[..., :GAP] = shifted_db.min(axis=-1, keepdims=True) - min(snrs_db)
    if len(snrs_db) > 1:
        least_db = _GAP_OF_EQUALS * spread_db
        shifts[..., GAP] = np.hypot(shifted_db[..., 0] - shifted_db[..., 1], least_db)
        shifts[..., GAP] -= math.hypot(snrs_db[0] - snrs_db[1], least_db)
    return shifts
