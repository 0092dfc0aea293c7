"""A plan as the logs and `status` show it, beside what the paper's formulas say of its links."""

from typing import Any

from basestation import rates
from basestation.rates import Links
from c_kernels.ofdm import SYMBOL
from common.control.messages import Plan
from common.phy.layout import burst_samples


def describe(plan: Plan, links: Links) -> dict[str, Any]:
    """Symbols include the training. With four slots, `ma` is the two hops to the relay and `bc`
    the two from it."""
    ma_symbols, bc_symbols = (
        sum(burst_samples(plan, slot) for slot in slots) // SYMBOL
        for slots in (plan.uplinks, plan.downlinks)
    )
    rate = {"pnc-b": rates.r_pnc_b, "sc-pnc": rates.r_pnc, "four-slot": rates.r_four_slot}
    paper = {
        "r_ma": rates.r_ma_lattice(links),
        "r_bc": rates.r_bc(links),
        "rho_ma": rates.fractions(links)[0],
        "rate": rate[plan.strategy](links),
    }
    names = ("a_r", "b_r", "r_a", "r_b")
    return {
        "plan": plan.number,
        "strategy": plan.strategy,
        "relay": plan.relay,
        "ma_mcs": "+".join(slot.mcs for slot in plan.uplinks),
        "bc_mcs": "+".join(slot.mcs for slot in plan.downlinks),
        "rho_ma": round(ma_symbols / (ma_symbols + bc_symbols), 4),
        "ma_symbols": ma_symbols,
        "bc_symbols": bc_symbols,
        "blocks": plan.blocks,
        "block_bytes": plan.block_bytes,
        "advance_samples": plan.advance_samples,
        "snr_db": {name: round(float(snr), 2) for name, snr in zip(names, links, strict=True)},
        "paper": {name: round(float(value), 4) for name, value in paper.items()},
    }
