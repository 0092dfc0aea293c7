"""Each stage of the relay's receiver against SNR, beside an ideal receiver.

Ours finds each burst and estimates its channels for itself. The channels are flat, and each sender
is up to 2 kHz and 8 samples off. Both receivers get BPSK at rate 1/3, in the code that
`cell.code` names. No [air] setting applies.
"""

import math
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from common.fec.codes import code_named
from common.fec.mcs import parse_mcs
from common.mac.blocks import Ends
from common.phy.waveform import Shape
from pncb.experiment.trials import Impairments, Trials
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study import pairs
from pncb.study.ideal import ideal_outcome
from pncb.study.study import StudySettings, Tables, batches

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 400
_BATCH = 400
MCS = "bpsk-1/3"
_TARGET = 0.9
#: How much stronger the base station is. With None it is silent.
_GAPS_DB = (0, 2, 6, 20, None)
_CURVES = pairs.STAGE_LABELS | {"alone": "UE alone"}


class _Waterfall(NamedTuple):
    block_bytes: int
    step_db: float
    #: The UE's lowest and highest SNR: at a gap of 0 dB, of 2 dB, and at any other.
    equal_db: tuple[float, float]
    close_db: tuple[float, float]
    apart_db: tuple[float, float]

    def snrs_db(self, gap_db: int | None) -> list[float]:
        ends_db = self.equal_db if gap_db == 0 else self.close_db if gap_db == 2 else self.apart_db
        steps = round((ends_db[1] - ends_db[0]) / self.step_db)
        return [round(ends_db[0] + step * self.step_db, 2) for step in range(steps + 1)]


#: The paper's code gets a packet of 1,500 bytes, and LDPC a block of the cell's usual size.
_WATERFALLS = {
    "convolutional": _Waterfall(pairs.BLOCK_BYTES, 0.5, (-2.0, 1.0), (-2.5, 0.5), (-2.5, 0.0)),
    "ldpc": _Waterfall(500, 0.25, (-4.05, -1.3), (-4.8, -2.3), (-4.8, -3.55)),
}


def tasks(settings: StudySettings) -> list[Row]:
    waterfall = _WATERFALLS[code_named(settings.config.cell.code).name]
    return [
        {"receiver": receiver, "gap_db": gap_db, "ue_snr_db": ue_db, "blocks": blocks}
        | {"block_bytes": waterfall.block_bytes}
        for receiver in ("real", "ideal")
        for gap_db in _GAPS_DB
        for ue_db in waterfall.snrs_db(gap_db)
        for blocks in batches(settings.trials, _BATCH)
    ]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    code, block_bytes = code_named(settings.config.cell.code), task["block_bytes"]
    trials = Trials(Shape.of(parse_mcs(MCS), 1, block_bytes, code), Impairments(offset_hz=2000.0))
    ue_db, gap_db = task["ue_snr_db"], task["gap_db"]

    def real() -> str:
        if gap_db is None:
            holds = trials.receive(trials.send(rng, ue_db, None)).holds
            return "alone" if holds == [Ends.UE] else "failed"
        return trials.receive(trials.send(rng, ue_db, ue_db + gap_db)).outcomes[0]

    def ideal() -> str:
        if gap_db is None:
            outcome = ideal_outcome(rng, block_bytes, ue_db, None, code)
            return "alone" if outcome == "single" else "failed"
        return ideal_outcome(rng, block_bytes, ue_db, ue_db + gap_db, code)

    outcome = real if task["receiver"] == "real" else ideal
    return {"counts": Counter(outcome() for _ in range(task["blocks"]))}


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    points, keys = [], ("receiver", "gap_db", "ue_snr_db")
    for point, rows in grouped(results, *keys).items():
        row, counts = dict(zip(keys, point, strict=True)), pairs.total(rows)
        blocks = row["blocks"] = counts.total()
        if row["gap_db"] is None:
            row |= intervals.share("alone", counts["alone"], blocks)
        else:
            row |= pairs.successes(counts, blocks)
        points.append(row | {"block_bytes": rows[0]["block_bytes"]})
    curves = grouped(points, "receiver", "gap_db")
    losses = [
        {"gap_db": gap_db, "stage": stage}
        | _loss(curves["real", gap_db], curves["ideal", gap_db], stage)
        for gap_db in _GAPS_DB
        for stage in _CURVES
        if stage in curves["real", gap_db][0]
    ]
    return {"sensitivity": points, "sensitivity-loss": losses}


def _loss(real: list[Row], ideal: list[Row], stage: str) -> Row:
    """The SNR that each needs, and the difference, with the two intervals added in quadrature."""
    (real_db, real_low, real_high), (ideal_db, ideal_low, ideal_high) = (
        [crossing_db(rows, stage + side) for side in ("", "_high", "_low")]
        for rows in (real, ideal)
    )
    loss_db = real_db - ideal_db
    return {
        "real_snr_db": real_db,
        "ideal_snr_db": ideal_db,
        "loss_db": loss_db,
        "loss_db_low": loss_db - math.hypot(real_db - real_low, ideal_high - ideal_db),
        "loss_db_high": loss_db + math.hypot(real_high - real_db, ideal_db - ideal_low),
    }


def crossing_db(rows: list[Row], key: str) -> float:
    """Where the share last rises through the target; NaN if that is outside the SNRs tried.

    Error events are rare and independent, so -log(share) is their mean number in a block. Its
    logarithm is nearly straight against the SNR in dB.
    """
    shares, snrs_db = column(rows, key), column(rows, "ue_snr_db")
    below = np.flatnonzero(shares < _TARGET)
    if not below.size or below[-1] == len(rows) - 1:
        return math.nan
    around, least = slice(below[-1], below[-1] + 2), 0.5 / rows[0]["blocks"]
    heights = -np.log(-np.log(shares[around].clip(least, 1 - least)))
    return float(np.interp(-math.log(-math.log(_TARGET)), heights, snrs_db[around]))


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 5.6)
    curves = grouped(tables["sensitivity"], "receiver", "gap_db")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, gap_db in zip(panels.flat, _GAPS_DB, strict=False):
        styles = zip(_CURVES.items(), ("C0", "C1", "C2", "C3", "0.35"), "os^v.", strict=True)
        for (stage, label), colour, marker in styles:
            real, ideal = (
                curves[r, None if stage == "alone" else gap_db] for r in ("real", "ideal")
            )
            intervals.draw_band(
                axes, real, "ue_snr_db", stage, color=colour, marker=marker, label=label
            )
            axes.plot(column(ideal, "ue_snr_db"), column(ideal, stage), "--", color=colour, lw=0.9)
        axes.set_title(f"Base station {gap_db} dB stronger" if gap_db else "Equal powers")
    for axes in panels[-1]:
        axes.set_xlabel("UE's SNR (dB)")
    for axes in panels[:, 0]:
        axes.set_ylabel("Share of blocks recovered")
    panels[0, 0].plot([], [], "k--", lw=0.9, label="Ideal receiver")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    code, block_bytes = (
        code_named(settings.config.cell.code),
        tables["sensitivity"][0]["block_bytes"],
    )
    conditions = f"{code.label} code, blocks of {block_bytes:,} bytes, still and flat channels"
    figure.suptitle(f"BPSK at rate 1/3, {conditions}", fontsize=9)
