"""Decoding under power imbalance, through the real waveform and receiver.

Each block crosses its own draw of multipath, with each sender up to 500 Hz and 8 samples off. The
paper's ten pairs come first. Our receiver fails only at lower SNRs, so the same pairs are run again
there. Last, the UE's SNR is held while the base station's falls to meet it, as power control would
do.

The code is the paper's, and of the [air] settings only `delay_spread_ns` applies.
"""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from pncb.experiment.trials import Impairments, Trials
from pncb.results import intervals
from pncb.results.rows import Row, grouped
from pncb.study import pairs
from pncb.study.study import StudySettings, Tables, batches
from relayd import outcomes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 300
_BATCH = 300
_DELAY_SPREAD_NS = 100.0
#: For each rate, the UE's SNR at which XOR-CD starts to fail however strong the base station is.
_EDGES_DB = {"bpsk-1/3": 0.5, "bpsk-1/2": 3.0}
_GAPS_DB = (0, 1, 2, 4, 6, 10, 20)


def delay_spread_ns(settings: StudySettings) -> float:
    return settings.config.air.delay_spread_ns or _DELAY_SPREAD_NS


def tasks(settings: StudySettings) -> list[Row]:
    return [
        {
            "experiment": experiment,
            "mcs": mcs,
            "block_bytes": pairs.BLOCK_BYTES,
            "delay_spread_ns": delay_spread_ns(settings),
            "ue_snr_db": ue_db,
            "basestation_snr_db": basestation_db,
            "blocks": blocks,
        }
        for mcs, edge_db in _EDGES_DB.items()
        for experiment, points in _experiments(edge_db).items()
        for ue_db, basestation_db in points
        for blocks in batches(settings.trials, _BATCH)
    ]


def _experiments(edge_db: float) -> dict[str, list[tuple[float, float]]]:
    shift_db = edge_db - min(ue_db for ue_db, _ in pairs.PAPER_PAIRS)
    return {
        "paper": list(pairs.PAPER_PAIRS),
        "lowered": [(ue_db + shift_db, bs_db + shift_db) for ue_db, bs_db in pairs.PAPER_PAIRS],
        "balance": [(edge_db, edge_db + gap_db) for gap_db in _GAPS_DB],
    }


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    impairments = Impairments(delay_spread_ns=task["delay_spread_ns"])
    trials, counts = Trials(pairs.shape_of(task["mcs"]), impairments), Counter[str]()
    for _ in range(task["blocks"]):
        sent = trials.send(rng, task["ue_snr_db"], task["basestation_snr_db"])
        decoded = trials.receive(sent, try_all=True)
        counts.update(decoded.outcomes + [outcomes.TRIALS[trial] for trial in decoded.trials])
        # A sender that goes undetected leaves no trial, but the block is lost all the same.
        counts["neither"] += not all(decoded.arrivals)
    return {"counts": counts}


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    keys = [key for key in results[0] if key not in ("blocks", "counts")]
    return {
        "decoding": [
            dict(zip(keys, point, strict=True)) | pairs.summarise(pairs.total(rows))
            for point, rows in grouped(results, *keys).items()
        ]
    }


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 7.0)
    panels = figure.subplots(3, 2, sharey=True)
    experiments = grouped(tables["decoding"], "mcs", "experiment")
    for (paper, lowered, balance), (mcs, edge_db) in zip(panels.T, _EDGES_DB.items(), strict=True):
        rate = f"Rate {mcs.partition('-')[2]}"
        pairs.draw_bars(paper, experiments[mcs, "paper"])
        paper.set_title(f"{rate}: the paper's pairs")
        pairs.draw_bars(lowered, experiments[mcs, "lowered"])
        lowered.set_title(f"{rate}: the same, {pairs.PAPER_PAIRS[0][0] - edge_db:g} dB lower")
        for stage, (_, colour) in pairs.SHOWN.items():
            rows = experiments[mcs, "balance"]
            intervals.draw_band(
                balance, rows, "basestation_snr_db", stage, color=colour, marker="o"
            )
        balance.set(
            title=f"{rate}: the UE held at {edge_db:g} dB", xlabel="Base station's SNR (dB)"
        )
    for axes in panels[:, 0]:
        axes.set_ylabel("Share of blocks recovered")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
