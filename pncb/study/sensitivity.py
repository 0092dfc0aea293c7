"""Each stage of the relay's receiver against SNR, beside an ideal receiver.

Ours finds each burst and estimates its channels for itself. The channels are flat, and each sender
is up to 2 kHz and half a prefix off. Both receivers get BPSK at rate 1/3.
"""

import math
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from common.link.blocks import Ends
from pncb.experiment.trials import Trials
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study import pairs
from pncb.study.ideal import IdealCollision
from pncb.study.study import StudySettings, Tables, batches
from relayd.collision import A

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 400
_BATCH = 400
_MCS = "bpsk-1/3"
_TARGET = 0.9
#: The UE's SNRs, by how much stronger the base station is. With None it is silent.
_WATERFALL_DB = (-2.5, -2.0, -1.5, -1.0, -0.5, 0.0)
_SNRS_DB = {
    0: (*_WATERFALL_DB[1:], 0.5, 1.0),
    2: (*_WATERFALL_DB, 0.5),
    6: _WATERFALL_DB,
    20: _WATERFALL_DB,
    None: _WATERFALL_DB,
}
_CURVES = pairs.STAGE_LABELS | {"alone": "UE alone"}


def tasks(settings: StudySettings) -> list[Row]:
    return [
        {"receiver": receiver, "gap_db": gap_db, "ue_snr_db": ue_db, "blocks": blocks}
        for receiver in ("real", "ideal")
        for gap_db, snrs_db in _SNRS_DB.items()
        for ue_db in snrs_db
        for blocks in batches(settings.trials, _BATCH)
    ]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    trials, ue_db, gap_db = Trials(pairs.shape_of(_MCS)), task["ue_snr_db"], task["gap_db"]

    def real() -> str:
        if gap_db is None:
            holds = trials.receive(trials.send(rng, ue_db, None)).holds
            return "alone" if holds == [Ends.UE] else "failed"
        return trials.receive(trials.send(rng, ue_db, ue_db + gap_db)).outcomes[0]

    def ideal() -> str:
        collision = IdealCollision(rng, pairs.BLOCK_BYTES, ue_db, ue_db + (gap_db or 0))
        if gap_db is None:
            return "alone" if collision.survives_without(A) else "failed"
        return collision.outcome()

    outcome = real if task["receiver"] == "real" else ideal
    return {"counts": Counter(outcome() for _ in range(task["blocks"]))}


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    points, keys = [], ("receiver", "gap_db", "ue_snr_db")
    for point, rows in grouped(results, *keys).items():
        row, counts = dict(zip(keys, point, strict=True)), pairs.total(rows)
        blocks = row["blocks"] = counts.total()
        if row["gap_db"] is None:
            points.append(row | intervals.share("alone", counts["alone"], blocks))
        else:
            points.append(row | pairs.successes(counts, blocks))
    curves = grouped(points, "receiver", "gap_db")
    losses = [
        {"gap_db": gap_db, "stage": stage}
        | _loss(curves["real", gap_db], curves["ideal", gap_db], stage)
        for gap_db in _SNRS_DB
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
    for axes, gap_db in zip(panels.flat, _SNRS_DB, strict=False):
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
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
