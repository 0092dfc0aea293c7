"""A plan as the logs and `status` show it, beside what the paper's formulas say of its links."""

from typing import Any

from basestation import rates
from basestation.rates import Links
from basestation.strategies import strategy_named
from c_kernels.ofdm import SYMBOL
from common.control.messages import Plan, Role
from common.phy.layout import burst_samples


def describe(plan: Plan, links: Links) -> dict[str, Any]:
    """Symbols include the training. With four slots, `ma` is the two hops to the relay and `bc`
    the two from it."""
    uplinks, downlinks = plan.received_by(Role.RELAY), plan.sent_by(Role.RELAY)
    ma_symbols = sum(burst_samples(plan, hop) for hop in uplinks) // SYMBOL
    bc_symbols = sum(burst_samples(plan, hop) for hop in downlinks) // SYMBOL
    paper = {
        "r_ma": rates.r_ma_lattice(links),
        "r_bc": rates.r_bc(links),
        "rho_ma": rates.fractions(links)[0],
        "rate": strategy_named(plan.strategy).paper_rate(links),
    }
    names = ("a_r", "b_r", "r_a", "r_b")
    return {
        "plan": plan.number,
        "strategy": plan.strategy,
        "relay": plan.relay,
        "code": uplinks[0].code,
        "ma_mcs": "+".join(hop.mcs for hop in uplinks),
        "bc_mcs": "+".join(hop.mcs for hop in downlinks),
        "power_db": {
            role.name.lower(): power_db + 0.0
            for hop in uplinks
            for role, power_db in zip(hop.leg.senders, hop.power_db, strict=True)
        },
        "rho_ma": round(ma_symbols / (ma_symbols + bc_symbols), 4),
        "ma_symbols": ma_symbols,
        "bc_symbols": bc_symbols,
        "blocks": uplinks[0].blocks,
        "block_bytes": plan.block_bytes,
        "advance_samples": plan.advance_samples,
        "snr_db": {name: round(float(snr), 2) for name, snr in zip(names, links, strict=True)},
        "paper": {name: round(float(value), 4) for name, value in paper.items()},
    }
