"""The SNR that each rate needs, alone and in a collision: the base station's table of thresholds,
for the code that `cell.code` names.

Bursts as long as a default slot's hops, with blocks of about 500 bytes, cross a flat channel with
the offsets that remain in a synchronised cell. A bisection finds the edge, and a staircase then
settles on the table's errors.
"""

import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from basestation.thresholds import TABLE_ERRORS
from c_kernels.ofdm import DATA_TONES
from common.catalog import DEFAULT_STAGES, PAPER_STAGES
from common.fec.codes import Code, code_named
from common.fec.mcs import MAX_COLLIDING_BITS, Mcs, parse_mcs
from common.mac.blocks import Ends
from common.phy.waveform import Shape
from pncb.experiment.trials import Impairments, Trials
from pncb.results.rows import Row, grouped
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 320
_BLOCK_BYTES = 500
#: About half of a slot of 5 ms at 5 MS/s. At a low rate, a block shrinks to fit.
_BURST_ROWS = 160
#: Each step of a search rests on at least this many blocks.
_BLOCKS_A_STEP = 8
_SYNCHRONISED = Impairments(offset_hz=200.0, delay_samples=3.0)
_LOWEST_DB, _HIGHEST_DB = -8.0, 36.0
#: Closest where SIC starts to work.
_GAPS_DB = (0, 2, 4, 6, 7, 8, 9, 10, 11, 12, 14, 16, 20)
#: Those that the code can reach are measured. A finer ladder gains nothing, as blocks take
#: whole rows.
_RATES = {
    "bpsk": ("1/6", "1/4", "1/3", "2/5", "1/2", "3/5", "2/3", "3/4"),
    "qpsk": ("1/3", "2/5", "1/2", "3/5", "2/3", "3/4", "5/6", "11/12"),
    "16qam": ("2/5", "9/20", "1/2", "11/20", "3/5", "2/3", "7/10", "3/4", "5/6", "7/8", "11/12"),
    "64qam": ("11/20", "3/5", "2/3", "7/10", "3/4", "4/5", "5/6", "7/8", "11/12"),
    "256qam": ("2/3", "7/10", "3/4", "4/5", "5/6", "7/8", "11/12"),
}
#: The stages behind each table for a collision. Other sets take the best of those within them.
_RECEIVERS = {"cascade": PAPER_STAGES, "joint": DEFAULT_STAGES} | {
    name: (name,) for name in PAPER_STAGES
}


def tasks(settings: StudySettings) -> list[Row]:
    code = code_named(settings.config.cell.code)
    every = [f"{modulation}-{rate}" for modulation, rates in _RATES.items() for rate in rates]
    names = [name for name in every if float(parse_mcs(name).code_rate) <= code.highest_rate]
    lone: list[Row] = [{"receiver": "lone", "mcs": name, "gap_db": None} for name in names]
    return lone + [
        {"receiver": receiver, "mcs": name, "gap_db": gap_db}
        for receiver in _RECEIVERS
        for name in names
        if parse_mcs(name).bits_per_tone <= MAX_COLLIDING_BITS
        for gap_db in _GAPS_DB
    ]


def burst_shape(mcs: Mcs, code: Code) -> Shape:
    """As in a cell, a block fills its rows. Rounding up would lower its code rate."""
    rows = min(mcs.symbols_for(_BLOCK_BYTES), _BURST_ROWS)
    block_bytes = int(rows * DATA_TONES * mcs.efficiency // 8)
    return Shape.of(mcs, _BURST_ROWS // rows, block_bytes, code)


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    shape = burst_shape(parse_mcs(task["mcs"]), code_named(settings.config.cell.code))
    trials, bursts = Trials(shape, _SYNCHRONISED), math.ceil(_BLOCKS_A_STEP / shape.blocks)
    stages = _RECEIVERS.get(task["receiver"], ())
    gap_db = task["gap_db"]

    def errors(snr_db: float) -> float:
        other_db, wanted = (None, Ends.UE) if gap_db is None else (snr_db + gap_db, Ends.BOTH)
        sent = (trials.send(rng, snr_db, other_db) for _ in range(bursts))
        return float(np.mean([np.array(trials.receive(s, stages).holds) != wanted for s in sent]))

    low_db, snr_db = _LOWEST_DB, _HIGHEST_DB
    while snr_db - low_db > 0.25:
        middle_db = (low_db + snr_db) / 2
        low_db, snr_db = (middle_db, snr_db) if errors(middle_db) > 0.2 else (low_db, middle_db)
    visited = []
    for step in range(max(2, settings.trials // _BLOCKS_A_STEP)):
        snr_db += min(0.5, 4 / (1 + step / 10) * (errors(snr_db) - TABLE_ERRORS))
        if snr_db > _HIGHEST_DB + 2:
            return {"snr_db": None}
        visited.append(snr_db)
    return {"snr_db": round(float(np.mean(visited[len(visited) // 3 :])), 1)}


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    return {"thresholds": [row | {"bits": parse_mcs(row["mcs"]).efficiency} for row in results]}


def export(folder: Path, results: Tables) -> Path:
    """The table in the form of the files in basestation/thresholds/."""
    curves = grouped(results["thresholds"], "receiver", "mcs")
    tables: dict[str, Row] = {receiver: {} for receiver in ("lone", *_RECEIVERS)}
    for (receiver, mcs), rows in curves.items():
        snrs_db = [row["snr_db"] for row in rows]
        tables[receiver][mcs] = snrs_db[0] if receiver == "lone" else snrs_db
    alone = {stage: tables.pop(stage) for stage in PAPER_STAGES}
    table = {"version": 1, "gaps_db": _GAPS_DB, **tables, "alone": alone}
    path = folder / "thresholds-table.json"
    path.write_text(_with_a_line_a_row(json.dumps(table, indent=2)) + "\n")
    return path


def _with_a_line_a_row(text: str) -> str:
    return re.sub(r"\[[^]]*\]", lambda row: json.dumps(json.loads(row[0])), text)


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    curves = grouped(tables["thresholds"], "receiver", "gap_db")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, gap_db in zip(panels, (0, 10, 20), strict=True):
        for key, label in (
            (("lone", None), "One sender"),
            (("cascade", gap_db), "XOR-CD, RMUD, SIC"),
            (("joint", gap_db), "With joint"),
        ):
            rungs = sorted((r["snr_db"], r["bits"]) for r in curves[key] if r["snr_db"] is not None)
            snrs_db, bits = np.array([*rungs, (_HIGHEST_DB + 2, 0)]).T
            axes.step(snrs_db, np.maximum.accumulate(bits), where="post", label=label)
        axes.set(title=f"Senders {gap_db} dB apart", xlabel="Weaker sender's SNR (dB)")
    panels[0].set_ylabel(f"Bits a tone at {TABLE_ERRORS:.0%} block errors")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
