"""A plan as the logs and `status` show it, beside what the paper's formulas say of its links."""

import math
from typing import Any

from basestation import rates
from basestation.rates import Links
from basestation.strategies import scheme_named
from common.mac.hops import Hop, Turn
from common.mac.layout import Layout
from common.mac.plan import Plan, Role

_ENDS = {"down": Role.BASESTATION, "up": Role.UE}


def describe(turn: Turn, layout: Layout, links: Links, slots: int) -> dict[str, Any]:
    """By the UE's usual turn. `ma` is the hops that the ends send, and `bc` those that the relay
    sends. Symbols and bytes are those of a frame of so many `slots`, each with such a turn."""
    plan, bc = turn.plan, turn.sent_by(Role.RELAY)
    ma = [hop for hop in turn.hops if hop not in bc]
    ma_symbols, bc_symbols = (slots * sum(_rows(turn, hop) for hop in hops) for hops in (ma, bc))
    largest = max(ma, key=lambda hop: hop.blocks * hop.block_bytes)
    snrs_db = dict(zip(("a_r", "b_r", "r_a", "r_b"), map(float, links), strict=True))
    return {
        "plan": plan.number,
        "strategy": plan.strategy,
        "relay": plan.relay,
        "code": largest.code,
        "ma_mcs": "+".join(hop.mcs for hop in ma if hop.blocks),
        "bc_mcs": "+".join(hop.mcs for hop in bc),
        "power_db": {
            role.name.lower(): min(
                hop.power_db[hop.leg.senders.index(role)] for hop in turn.sent_by(role)
            )
            + 0.0
            for role in _ENDS.values()
        },
        "rho_ma": round(ma_symbols / (ma_symbols + bc_symbols), 4),
        "ma_symbols": ma_symbols,
        "bc_symbols": bc_symbols,
        "band_share": 1 / turn.grant.band.parts,
        "blocks": largest.blocks,
        "block_bytes": largest.block_bytes,
        "burst_bytes": {
            direction: slots * sum(hop.blocks * hop.block_bytes for hop in turn.sent_by(role))
            for direction, role in _ENDS.items()
        },
        "hops": [
            {
                "leg": hop.leg.value,
                "mcs": hop.mcs,
                "blocks": hop.blocks,
                "start": layout.start_of(turn, hop),
                "symbols": _rows(turn, hop),
                "samples": hop.symbols * turn.numerology.symbol_samples,
            }
            for hop in turn.hops
        ],
        "slot_samples": plan.timing.slot_samples,
        "advance_samples": plan.advance_samples,
        "snr_db": {
            name: round(snr, 2) if math.isfinite(snr) else None for name, snr in snrs_db.items()
        },
        "paper": _by_the_paper(plan, links),
    }


def _rows(turn: Turn, hop: Hop) -> int:
    """Of 48 tones, with the training and the control fields."""
    return hop.symbols * turn.numerology.rows_per_symbol


def _by_the_paper(plan: Plan, links: Links) -> dict[str, float | None]:
    paper_rate = scheme_named(plan.strategy).paper_rate
    if paper_rate is None:
        return dict.fromkeys(("r_ma", "r_bc", "rho_ma", "rate"))
    values = {
        "r_ma": rates.r_ma_lattice(links),
        "r_bc": rates.r_bc(links),
        "rho_ma": rates.fractions(links)[0],
        "rate": paper_rate(links),
    }
    return {name: round(float(value), 4) for name, value in values.items()}
