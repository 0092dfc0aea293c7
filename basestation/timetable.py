"""Shares a frame's air time among the hops of a plan.

The same bits cross every hop, so each lasts in inverse proportion to its rate. For PNC-B that is
the paper's rho_MA = R_BC / (R_MA + R_BC).
"""

from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

from c_kernels.ofdm import SYMBOL, TRAINING_SAMPLES
from common.control.messages import Hop, Leg
from common.link.blocks import MAX_BLOCKS
from common.phy.layout import MAX_BLOCK_BYTES, MIN_BLOCK_BYTES, Layout, tag_bytes
from common.phy.mcs import Mcs

#: Beyond this many, blocks grow instead: each costs time in Python at every node.
_USUAL_MAX_BLOCKS = 16
#: Roughly what a block spends on its checks and its header.
_OVERHEAD_BYTES = 20


class HopRate(NamedTuple):
    leg: Leg
    mcs: Mcs
    power_db: tuple[float, ...]


class Timetable(NamedTuple):
    block_bytes: int
    hops: tuple[Hop, ...]


@lru_cache(maxsize=1024)
def share_frame(
    layout: Layout,
    rates: tuple[HopRate, ...],
    code: str,
    usual_block_bytes: int,
    *,
    equal: bool = False,
) -> Timetable | None:
    """The hops that carry the most, or None if not one block fits.

    With `equal`, every hop gets as long as the slowest needs, and a faster one spends what it has
    to spare on a lower code rate.
    """
    training = [len(leg.senders) * TRAINING_SAMPLES for leg, _, _ in rates]
    guards = (len(rates) - 1) * layout.guard
    room = (layout.data_stop - layout.data_start - sum(training) - guards) // SYMBOL

    def symbols(block_bytes: int) -> list[int]:
        each = [mcs.symbols_for(block_bytes + tag_bytes(leg)) for leg, mcs, _ in rates]
        return [max(each)] * len(each) if equal else each

    def largest_block(blocks: int) -> int:
        sizes = range(1, MAX_BLOCK_BYTES + 1)
        return bisect_right(sizes, room // blocks, key=lambda size: sum(symbols(size)))

    burst_bytes = room * 1000 / sum(symbols(1000))
    usual = min(round(burst_bytes / usual_block_bytes), _USUAL_MAX_BLOCKS)
    usual = min(max(usual, 1, int(burst_bytes // MAX_BLOCK_BYTES) + 1), MAX_BLOCKS)
    # Blocks take whole symbols, so a neighbouring count may leave less of the frame unused.
    sizes = {count: largest_block(count) for count in range(max(1, usual - 1), usual + 1)}
    blocks = max(sizes, key=lambda count: count * (sizes[count] - _OVERHEAD_BYTES))
    if sizes[blocks] < MIN_BLOCK_BYTES:
        return None
    hops, start = [], layout.data_start
    for (leg, mcs, power_db), preamble, each in zip(
        rates, training, symbols(sizes[blocks]), strict=True
    ):
        hops.append(Hop(leg, start, code, mcs.name, blocks, each, power_db))
        start += preamble + blocks * each * SYMBOL + layout.guard
    return Timetable(sizes[blocks], tuple(hops))
