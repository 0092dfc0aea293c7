"""Decoding at pairs of SNRs, in emulation or on a live cell: one form of table, and its drawing."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from common.catalog import DEFAULT_STAGES
from common.fec.mcs import parse_mcs
from common.phy.waveform import Shape
from pncb.results import intervals
from pncb.results.rows import Row, column
from relayd.outcomes import TRIALS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The paper's Table III: the SNRs of the UE and of the base station at the relay, in dB.
PAPER_PAIRS = (
    *((7.0, 7.5), (7.0, 9.0), (7.5, 7.5), (7.5, 9.5), (7.5, 10.5)),
    *((7.5, 13.5), (9.5, 9.5), (9.5, 10.5), (9.5, 13.5), (12.5, 20.5)),
)
#: 1,500 bytes and their CRC.
BLOCK_BYTES = 1504
#: Each stage's column holds the share of blocks recovered by it or by one before it.
STAGE_LABELS = {"xor_cd": "XOR-CD", "rmud": "+ RMUD", "sic": "+ SIC", "joint": "+ joint"}
#: The stages that a figure of pairs shows, with their colours.
SHOWN = {
    "xor_cd": ("XOR-CD alone", "C0"),
    "sic": ("XOR-CD, RMUD and SIC", "C2"),
    "joint": ("With joint", "C3"),
}


def shape_of(mcs: str) -> Shape:
    return Shape.of(parse_mcs(mcs), 1, BLOCK_BYTES)


def total(results: list[Row]) -> Counter[str]:
    return sum((Counter[str](result["counts"]) for result in results), Counter[str]())


def successes(counts: Counter[str], blocks: int) -> Row:
    row, recovered = Row(), 0
    for stage in DEFAULT_STAGES:
        recovered += counts[stage]
        row |= intervals.share(stage, recovered, blocks)
    return row


def collided_blocks(counts: Counter[str]) -> int:
    """With every stage tried, each block of a collision is either XOR-CD's or has had a trial."""
    return counts["xor_cd"] + sum(counts[name] for name in TRIALS.values())


def summarise(counts: Counter[str]) -> Row:
    """Success by stage, and Table III. A block that both rescue counts in both their shares."""
    blocks, both = collided_blocks(counts), counts["both"]
    rescued = counts["rmud_only"] + counts["sic_only"] + both
    return {
        "blocks": blocks,
        **successes(counts, blocks),
        "rescued_blocks": rescued,
        **intervals.share("gain", rescued, blocks),
        **intervals.share("rmud_share", counts["rmud_only"] + both, rescued),
        **intervals.share("sic_share", counts["sic_only"] + both, rescued),
        **intervals.share("both_share", both, rescued),
    }


def draw_bars(axes: "Axes", rows: list[Row]) -> None:
    places = np.arange(len(rows))
    for shift, (stage, (label, colour)) in enumerate(SHOWN.items(), -1):
        shares = column(rows, stage)
        bounds = np.array([column(rows, f"{stage}_{side}") for side in ("low", "high")])
        axes.bar(
            places + 0.28 * shift,
            shares,
            0.28,
            yerr=np.abs(bounds - shares),
            error_kw={"linewidth": 0.7},
            color=colour,
            label=label,
        )
    names = [f"{row['ue_snr_db']:g}\n{row['basestation_snr_db']:g}" for row in rows]
    axes.set_xticks(places, [name.replace("-", "\N{MINUS SIGN}") for name in names], fontsize=7.5)
    axes.set(xlabel="SNR (dB): UE above, base station below", ylim=(0, 1.03))
    axes.grid(axis="x", visible=False)
